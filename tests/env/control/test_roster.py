"""Each world of a batch is in exactly one group, with the crew that it was last given."""

import pickle

import numpy as np

from spp_env.control.roster import Crew, Roster


def test_every_world_is_answered_by_its_own_crew_after_pickling_too():
    rng, roster, count = np.random.default_rng(0), Roster(), 300
    expected = np.zeros(count)
    roster.assign(range(count), Crew(traffic=0), alone=False)
    for number in range(1, 30):
        alone = number % 3 == 0
        worlds = rng.choice(count, 1 if alone else 40, replace=False)
        roster.assign(worlds.tolist(), Crew(traffic=number), alone)
        expected[worlds] = number
        roster.groups()
        seen, answers = np.zeros((count, 2, 62), np.float32), np.zeros((count, 2))
        for group in pickle.loads(pickle.dumps(roster)).groups():
            shown = group.shown(seen)
            assert shown.ndim == (2 if roster.alone[np.arange(count)[group.worlds].min()] else 3)
            part = np.zeros_like(answers)
            group.put(part, np.full(shown.shape[:-1], group.crew.traffic + 1))
            answers += part
        np.testing.assert_array_equal(answers[:, 0], expected + 1)
