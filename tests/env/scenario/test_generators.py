import math
import pickle

import numpy as np
import pytest
import shapely
from scipy.spatial.distance import pdist

import spp_env
from spp_env.scenario.generators import KINDS

every_kind = pytest.mark.parametrize("kind", KINDS)


@every_kind
@pytest.mark.parametrize("drones", [1, 2, 8, 13, 50])
def test_draws_are_valid_and_leave_room_for_tubes(kind, drones):
    for seed, difficulty in enumerate([0, 0.3, 0.7, 1, 1, 1]):
        scenario = spp_env.generator(kind, drones, difficulty)(seed)
        assert spp_env.load_scenario(scenario.to_dict()) == scenario
        assert len(scenario.flights) == drones
        starts = np.array([flight.start for flight in scenario.flights])
        assert (pdist(starts) > 25).all()
        walls = shapely.union_all([obstacle.core for obstacle in scenario.obstacles])
        free = shapely.box(*scenario.world.bounds).difference(walls).buffer(-12)
        assert free.geom_type == "Polygon"  # all in one piece
        for flight in scenario.flights:
            assert shapely.contains_xy(free, [flight.start, flight.target]).all()
            assert math.dist(flight.start, flight.target) < 13 * flight.arrive_by


@every_kind
def test_episodes_are_a_few_hundred_steps_and_difficulty_packs_the_traffic(kind):
    spreads = []
    for difficulty in (0, 0.5, 1):
        draws = [spp_env.generator(kind, difficulty=difficulty)(seed) for seed in range(20)]
        assert all(200 < draw.clock.last_step - draw.clock.first_step < 700 for draw in draws)
        spreads.append(np.mean([pdist([f.start for f in draw.flights]) for draw in draws]))
    assert spreads[0] > spreads[1] > spreads[2]


def test_the_corridor_is_the_only_way_through():
    for seed in range(20):
        scenario = spp_env.generator("corridor")(seed)
        plugged = shapely.union_all([obstacle.core for obstacle in scenario.obstacles]).convex_hull
        assert len(shapely.box(*scenario.world.bounds).difference(plugged).geoms) == 2


@every_kind
def test_a_seed_fixes_the_draw_and_the_splits_share_none(kind):
    train, held_out = (spp_env.generator(kind, split=split) for split in ("train", "eval"))
    assert pickle.loads(pickle.dumps(train))(np.int64(3)) == train(3)
    assert len({g(seed).flights[0].start for g in (train, held_out) for seed in range(30)}) > 57
    for parity, draw in enumerate((train, held_out)):
        assert {round(1000 * draw(seed).flights[0].heading) % 2 for seed in range(30)} == {parity}


@every_kind
def test_the_shipped_instance_is_the_first_evaluation_draw(kind):
    drawn = spp_env.generator(kind, split="eval")(0)
    assert spp_env.load_scenario(f"{kind}8").fingerprint() == drawn.fingerprint()


@pytest.mark.parametrize(
    "bad",
    [{"kind": "ring"}, {"drones": 0}, {"drones": 2.5}, {"difficulty": math.nan}, {"split": "test"}],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(spp_env.InputError, match=str(*bad.values())):
        spp_env.generator(**{"kind": "swap", **bad})


@pytest.mark.slow
@every_kind
@pytest.mark.parametrize("difficulty", [0, 1])
def test_spp_flies_fresh_draws(kind, difficulty):
    for seed in range(2):
        scenario = spp_env.generator(kind, difficulty=difficulty)(seed)
        assert spp_env.rollout(scenario, "spp", wind="worst_case").safe_and_on_time == 8
