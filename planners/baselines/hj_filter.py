"""`hj_filter`: follow the route through a Hamilton-Jacobi safety filter."""

import numpy as np

from planners.baselines.avoidance import encounters, tables_for
from planners.baselines.base import Airborne, ranges_of
from planners.baselines.early import EarlyLaunch
from planners.baselines.kernels.evasion import THREAT, FilterTuning, filter_by_tables
from spp_env.core.records import NEIGHBOURS, RAYS
from spp_env.scenario.model import Scenario


class TableFilter(EarlyLaunch):
    name = "hj_filter"
    ranges = ranges_of(FilterTuning)

    def __init__(self, scenario: Scenario, narrow: bool = True, /, **options: float) -> None:
        super().__init__(scenario, narrow, **options)
        each = encounters(self.constants)
        distinct = list(dict.fromkeys(each))
        self.tables = [tables_for(encounter) for encounter in distinct]
        self.table_of = np.array([distinct.index(encounter) for encounter in each])

    def fly(self, drones: Airborne, out: np.ndarray) -> None:
        threats, tunings = np.empty(NEIGHBOURS + RAYS, THREAT), self.tunings(drones)
        table_of = self.table_of[drones.rows % len(self.pads)]
        for number, tables in enumerate(self.tables):
            rows = np.flatnonzero(table_of == number)
            filter_by_tables(drones.observations, drones.views, tunings, rows, tables, threats, out)


def hj_filter(scenario: Scenario, **options: float) -> TableFilter:
    """Follow the route, unless a value table says that a neighbour or a wall is too dangerous.

    A table gives the least distance that the drone can be sure to keep from one other aircraft, or
    from one point of a wall, in any wind within the bound. If the route-following control leaves
    too little at the most dangerous of those, the filter changes it. This is no proof, because the
    tables are for one threat at a time, and neighbours may turn harder than they allow for.

    Args:
        scenario: A shipped name, the path of a TOML file, or a `Scenario`.
        **options: Parameters of `FilterTuning`, in place of those in tuned.json.
    """
    return TableFilter(scenario, **options)
