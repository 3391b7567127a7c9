"""The lane measure, on paths whose lanes are known."""

import numpy as np
import pytest

from spp_env.evaluation.lanes import routes
from spp_env.recordings.nominal import Nominal
from spp_env.scenario.model import parse_scenario

ALONG = np.linspace(0, 2000, 801)
HELD = np.interp(ALONG, [0, 300, 1700, 2000], [0, 1, 1, 0])
SWERVE = np.interp(ALONG, [900, 1000, 1100], [0, 1, 0])


def measure(offsets, bound=5.0, turn=0.0, targets=None):
    """Paths from the origin that stray sideways by `offsets`, with the whole picture turned."""
    spin = np.exp(1j * turn)
    ends = [end * spin for end in targets or [2000] * len(offsets)]
    flights = [
        {"start": [0, 0], "target": [float(e.real), float(e.imag)], "radius": 50, "arrive_by": 0}
        for e in ends
    ]
    world = {"bounds": [-3000, -3000, 3000, 3000], "separation": 10}
    tables = {"world": world, "drone": {"speed": [0, 25], "turn_rate": 2}, "flight": flights}
    points = np.concatenate([(ALONG + 1j * offset) * spin for offset in offsets])
    state, ones = np.column_stack([points.real, points.imag, 0 * points.real]), np.ones(len(ends))
    nominal = Nominal(0 * ones.astype(int), len(ALONG) * ones.astype(int), state, bound * ones)
    return routes(parse_scenario(tables, "lanes"), nominal)


@pytest.mark.parametrize("turn", [0, 1, np.pi])
@pytest.mark.parametrize(
    ("offsets", "bound", "lanes"),
    [
        ([0], 5, 1),
        ([0, 0, 5, 19], 5, 1),
        ([0, 21], 5, 2),
        ([15, 0, 30, -15], 5, 2),
        ([0, 21, -21, 42, 22, 1], 5, 4),
        ([0, 21, -21, 42, 22, 1], 35, 1),
    ],
)
def test_paths_are_in_different_lanes_if_they_can_be_flown_abreast(offsets, bound, lanes, turn):
    (route,) = measure([offset * HELD for offset in offsets], bound, turn)
    assert route.lanes == route.most_lanes == lanes
    assert route.width == pytest.approx(np.ptp(offsets), rel=0.01)


def test_a_brief_swerve_is_not_a_lane():
    (route,) = measure([0 * HELD, 60 * SWERVE])
    assert (route.lanes, route.most_lanes) == (1, 2)


def test_each_target_has_its_own_route():
    found = measure([0 * HELD, 50 * HELD, 30 * HELD], targets=[2000, 1990, 2000])
    assert [(route.flights, route.lanes) for route in found] == [((0, 2), 2), ((1,), 1)]
