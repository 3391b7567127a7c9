"""`Worlds`: any number of independent episodes, stepped together by the compiled kernels."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from spp_env.compiled import threads as pool
from spp_env.compiled.arrays import Writable
from spp_env.compiled.calls import with_fixed_types
from spp_env.core import intruder_models, records
from spp_env.core.batch import Batch, Extras, Maps, Outcome, Snapshot
from spp_env.core.extra_infos import ExtraInfos, new_infos, write_infos
from spp_env.core.flaws import delay_actions, observe_commands
from spp_env.core.maps import for_stronger_wind, pack
from spp_env.core.neighbours import Crowd, new_crowd
from spp_env.core.options import INTRUDER_MODELS, SEARCHED, Options, WindView
from spp_env.core.rays import Rays, forget, new_rays
from spp_env.core.seeds import Seeds
from spp_env.core.sensing import Sizes, observe
from spp_env.core.sensors import USUAL, Sensors
from spp_env.core.step import advance, apply_actions
from spp_env.core.winds.field import WindField
from spp_env.core.winds.flow import Flow
from spp_env.core.winds.models import BatchedModel, world_view, write_answer
from spp_env.core.winds.source import WindSource
from spp_env.core.winds.turbulence import Turbulence, Weather
from spp_env.feedback import limits
from spp_env.feedback.checks import as_numbers, whole_number
from spp_env.feedback.errors import InputError
from spp_env.scenario.files import Layouts, first_layout, load_scenario
from spp_env.scenario.model import Scenario
from spp_env.scenario.tables import Flaws

_Index = TypeVar("_Index", int, np.ndarray)
# What the kernels begin with: the worlds [first, end), and what those are stepped with.
_Slice = tuple[int, int, Batch, Extras | None, np.ndarray, Crowd]
_DRONES_A_THREAD = 1024  # with fewer, waking a thread costs more than it saves
_WIND_CODES = {
    "none": records.NO_WIND,
    "constant": records.CONSTANT,
    "uniform": records.UNIFORM,
    "gust": records.GUST,
    "hazard": records.HAZARD,
    "worst_case": records.HAZARD,
}


@functools.cache
def _quick(kernel: Callable[..., None], *nones: bool) -> Callable[..., None]:
    """`Worlds` makes every array that a kernel takes but the actions, which `checked` converts.

    The types differ only in which of the optional arguments are None, as `nones` must say.
    """
    return with_fixed_types(kernel)


def _resized(rows: np.ndarray, columns: int) -> np.ndarray:
    """A copy of (W, K) records with other columns. New ones are blank."""
    resized = np.zeros((len(rows), columns), rows.dtype)
    resized[:, : rows.shape[1]] = rows[:, :columns]
    return resized


class Worlds(Writable):
    """W worlds of N drones.

    `drones` (W, N), `flaws` (W, N) and `worlds` (W,) are record arrays, laid out in
    `spp_env.core.records`. An episode is a function of its world's seed, the resets since that
    seed, and the actions. A step is one `dt`: `spp_env.control.loop` repeats actions.
    """

    options: Options
    shape: tuple[int, int]
    scenarios: list[Scenario]
    maps: Maps
    worlds: np.ndarray
    drones: np.ndarray
    flaws: np.ndarray  # (W, 0) until there are imperfect drones or intruders
    intruders: np.ndarray  # (W, K)

    def __init__(
        self, source: Layouts, count: int, options: Options, threads: int | None = None
    ) -> None:
        self.draw = source if callable(source) else None
        first = first_layout(source)
        size = len(first.flights)
        count = whole_number(
            f"With {size} drones, num_envs", count, 1, limits.DRONES_IN_BATCH // size
        )
        threads = None if threads is None else whole_number("threads", threads, 1)
        self.options, self.shape = options, (count, size)
        self.scenarios = [first] * count
        self.threads = threads or min(pool.available(), count * size // _DRONES_A_THREAD) or 1
        self.sensors, self._rays = options.sensors, dict[Sensors, Rays]()
        self.flaws, self._errors = np.zeros((count, 0), records.FLAW), np.zeros((count, 0, 4))
        self._commands = np.zeros((count, size, 0, records.COMMAND_SIZE), np.float32)
        self.intruders = np.zeros((count, 0), records.DRONE)
        self._intents = np.zeros((count, 0), records.INTENT)
        self._apply(options)
        # What a world starts with at its next reset, unless it draws, and which have yet to.
        self._layout, self._next = first, self._checked_pack(None, first)
        self._behind = np.zeros(count, bool)
        self.maps = self._next.repeated(count) if self.draw else self._next
        self.worlds = np.zeros(count, records.WORLD)
        self.worlds["over"] = True
        self.drones = np.zeros(self.shape, records.DRONE)
        self._pairs = np.zeros((count, size * (size - 1) // 16 + 1), np.uint8)  # a bit a pair
        self._seeds = Seeds(count)
        self._given = np.zeros((*self.shape, 2))
        self._all_step = np.full(count, records.STEP, np.uint8)

    def _apply(self, options: Options) -> None:
        self.options = options
        self._weights = np.array([weight for _, weight in options.rewards], np.float32)
        wind, toward = options.wind, options.wind_from + math.pi
        cos, sin = math.cos(toward), math.sin(toward)
        if wind == SEARCHED:
            raise InputError(
                "The wind 'searched' is found for one policy, so an environment cannot blow it. "
                "Use spp_env.stress or rollout; the recording that they give is a wind too."
            )
        if wind == "turbulence":
            mean = options.wind_mean
            weather = Weather(mean * cos, mean * sin, options.eddy_strength, options.eddy_size)
            wind = Turbulence(self.shape[0], weather, options.wind_scale)
        self._source = wind if isinstance(wind, WindSource) else None
        mode = _WIND_CODES[wind] if isinstance(wind, str) else records.GIVEN
        numbers = (options.wind_scale, cos, sin, options.gust_time, options.sensor_noise)
        self._errors = np.full_like(self._errors, np.nan)  # what the last wind chose is forgotten
        model = options.intruder_model  # a user's sets the mode as it answers
        modes = (mode, records.STEERED if callable(model) else INTRUDER_MODELS.index(model))
        rules = (
            *numbers,
            options.intruder_speed or math.nan,
            *modes,
            options.on_collision == "end",
        )
        self._rules = np.array([rules], records.RULES)
        self.intruders, self._intents = (
            _resized(part, options.intruders) for part in (self.intruders, self._intents)
        )
        self._intruders_given = np.zeros((*self.intruders.shape, 4))
        self._crowds: dict[int, Crowd] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self.maps, self._next, self._crowds = self.maps.repeated(1), self._next.repeated(1), {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rays": {}}

    def row(self, world: _Index) -> _Index | int:
        """A world's row in `maps`."""
        return world if len(self.maps.areas) > 1 else 0

    def change(self, options: Options, source: Layouts | None, ending: np.ndarray) -> None:
        """Use other options from the next step, and another source from each world's next reset.

        `ending` marks worlds that will be reset before they step. An error changes nothing.
        """
        before, going_on = vars(self).copy(), np.flatnonzero(~(ending | self.over))
        try:
            if source is not None:
                self.draw = source if callable(source) else None
                self._layout = self._fitting(first_layout(source))
            self._apply(options)
            self._next = self._checked_pack(None, self._layout)
            rows = {self.row(world): world for world in going_on.tolist()}
            for row, world in rows.items():
                self._check_wind(self.scenarios[world], self.maps.area(row))
        except BaseException:
            self.__dict__ = before
            raise
        if source is not None or not all(map(np.array_equal, self._next.arrays(), before["_next"])):
            self._behind = np.ones_like(self._behind)
        if options.wind_scale > before["options"].wind_scale:
            for row, world in rows.items():
                self.maps = for_stronger_wind(self.maps, row, self.scenarios[world], options)

    def carry_on_from(self, other: "Worlds") -> None:
        """Take over the seeds of worlds that these replace."""
        self._seeds.carry_on_from(other._seeds)

    def _fitting(self, scenario: Scenario) -> Scenario:
        if len(scenario.flights) != self.shape[1]:
            raise InputError(
                f"A new layout has {len(scenario.flights)} flights after {self.shape[1]}. "
                "Every layout needs the same number."
            )
        return scenario

    def _pack(self, world: int | None, scenario: Scenario) -> Maps:
        """The maps of one world's next episode; for None, those that every world starts with."""
        return pack(scenario, self.options)

    def _checked_pack(self, world: int | None, scenario: Scenario) -> Maps:
        maps = self._pack(world, scenario)
        self._check_wind(scenario, maps.area(0))
        self._make_room(scenario.flaws)
        return maps

    def _make_room(self, flaws: Flaws) -> None:
        if (any(flaws) or self.options.intruders) and not self.flaws.size:
            self.flaws = np.zeros(self.shape, records.FLAW)
            self._errors = np.full((*self.shape, 4), np.nan)
        if (more := flaws.delay - self._commands.shape[2]) > 0:
            self._commands = np.pad(self._commands, [(0, 0), (0, 0), (0, more), (0, 0)])

    def _check_wind(self, scenario: Scenario, area: np.void) -> None:
        if self._source is not None:
            dt = scenario.world.dt
            self._source.check(scenario, area["begin_step"] * dt, (area["end_step"] - 1) * dt)

    @property
    def wind_clipped(self) -> np.ndarray:
        """(W,) the share of the steps flown in this episode whose wind was cut to the bound."""
        return self.worlds["clipped"] / np.maximum(self.worlds["blown"], 1)

    def flow(self, world: int = 0) -> Flow | None:
        """The field that a world's drones share in this episode, if the wind is one."""
        source, area = self._source, self.maps.area(self.row(world))
        bound = float(area["wind"] * self.options.wind_scale)
        if isinstance(source, Turbulence):
            return Flow(source.eddies(int(self.worlds["stream"][world]), area), bound)
        return Flow(source, bound) if isinstance(source, WindField) else None

    @property
    def state(self) -> Snapshot:
        """The arrays themselves: `take` copies rows."""
        extras = (self.flaws, self.intruders, self._intents)
        return Snapshot(self.worlds, self.drones, self._pairs, *extras, self._commands)

    @property
    def _extras(self) -> Extras | None:
        if not self.flaws.size:
            return None
        return Extras(self.flaws, self.intruders, self._intents, self._intruders_given)

    def _new_crowd(self) -> Crowd:
        return new_crowd(self.shape[1], self.options.intruders)

    def extra_infos(self) -> ExtraInfos:
        infos, repeat = new_infos(self.shape, self.sensors.neighbours), self.options.action_repeat
        batch = self.batch(self._all_step)
        _quick(write_infos)(batch, self.intruders, self._new_crowd(), repeat, infos)
        return infos

    def batch(self, orders: np.ndarray) -> Batch:
        """The arrays themselves, for a kernel."""
        chosen = (self._given, self._errors)
        return Batch(self.maps, self.worlds, self.drones, self._pairs, orders, *chosen)

    def restore(self, saved: Snapshot) -> np.ndarray:
        """Go back to a row for each world, or to one for all, and return the observations there."""
        for part, rows in zip(self.state, saved, strict=True):
            part[:] = rows
        return self._observations(self._rules, self.sensors)

    @property
    def over(self) -> np.ndarray:
        """(W,) whether each world's episode has ended."""
        return self.worlds["over"]

    def time(self, world: int = 0) -> float:
        return int(self.worlds["step"][world]) * self.scenarios[world].world.dt

    def reset(
        self, seeds: Sequence[int | None] | None = None, which: np.ndarray | None = None
    ) -> Outcome:
        """Start an episode in every world, or in those `which` marks. No seed: the next episode."""
        orders = np.full(self.shape[0], records.SKIP, np.uint8)
        self._renew(orders, np.ones_like(self.over) if which is None else which, seeds)
        return self._run(orders, np.zeros((*self.shape, 3), np.float32), True)

    def step(
        self, actions: ArrayLike, restart: np.ndarray | None = None, observe: bool = True
    ) -> Outcome:
        """Send (W, N, 3) actions, and fly one `dt`. Worlds that `restart` marks are reset instead.

        Without `observe`, the outcome's observations may be left unwritten.
        """
        checked = self.checked(actions)
        orders = self._all_step
        if restart is not None and restart.any():
            orders = orders.copy()
            self._renew(orders, restart, None)
        return self._run(orders, checked, observe)

    def noiseless_observations(self, sensors: Sensors | None = None) -> np.ndarray:
        """(W, N, size) the present observations without `sensor_noise`, by any sensors."""
        rules = self._rules.copy()
        rules["noise"] = 0
        return self._observations(rules, sensors or self.sensors)

    def _rays_for(self, sensors: Sensors) -> Rays:
        if sensors not in self._rays:
            self._rays[sensors] = new_rays(sensors.rays, self.drones.size)
        return self._rays[sensors]

    def _observations(self, rules: np.ndarray, sensors: Sensors) -> np.ndarray:
        observations = np.empty((*self.shape, sensors.size), np.float32)
        batch, crowd = self.batch(self._all_step), self._new_crowd()
        extras, rays = self._extras, self._rays_for(sensors)
        self._observe((0, self.shape[0], batch, extras, rules, crowd), sensors, rays, observations)
        self._add_commands(batch, sensors, observations)
        return observations

    def _observe(self, shared: _Slice, sensors: Sensors, rays: Rays, out: np.ndarray) -> None:
        sizes = None if sensors == USUAL else Sizes(sensors.at_ranges, sensors.at_commands)
        kernel = _quick(observe, not self.flaws.size, sizes is None)
        kernel(*shared, self.options.action_repeat, rays, sizes, out)

    def _add_commands(self, batch: Batch, sensors: Sensors, out: np.ndarray) -> None:
        if sensors.commands:
            _quick(observe_commands)(batch, self._commands, sensors.at_commands, out)

    def checked(self, wanted: ArrayLike) -> np.ndarray:
        """The actions as a (W, N, 3) float32 array, or an error that says what is wrong."""
        actions = as_numbers("Actions", wanted, np.float32)
        if actions.shape != (*self.shape, 3):
            raise InputError(f"Actions must have shape {(*self.shape, 3)}, not {actions.shape}.")
        if math.isnan(actions.max()):
            bad = np.isnan(actions).any(axis=2) & (self.drones["status"] <= records.FLYING)
            for world, drone in np.argwhere(bad):
                where = f" in world {world}" if self.shape[0] > 1 else ""
                raise InputError(f"The action of drone_{drone}{where} holds NaN.")
        return actions if actions.flags.carray else actions.copy()

    def _renew(
        self, orders: np.ndarray, which: np.ndarray, seeds: Sequence[int | None] | None
    ) -> None:
        orders[which] = records.RESET
        streams = self.worlds["stream"]
        for w in np.flatnonzero(which).tolist():
            streams[w] = stream = self._seeds.next_stream(w, None if seeds is None else seeds[w])
            if self.draw:
                scenario = self._fitting(load_scenario(self.draw(stream)))
                self._move_to(w, scenario, self._checked_pack(w, scenario))
        if not self.draw and self._behind.any():
            self._catch_up(which)

    def _catch_up(self, which: np.ndarray) -> None:
        """Give these worlds the layout that the last change set."""
        moving, self._behind = np.flatnonzero(which & self._behind), self._behind & ~which
        if self._behind.any():
            for w in moving.tolist():
                self._move_to(w, self._layout, self._next)
        else:
            self.maps, self.scenarios, self._rays = self._next, [self._layout] * len(which), {}

    def _move_to(self, world: int, scenario: Scenario, maps: Maps) -> None:
        count, size = self.shape
        if self.maps is self._next or len(self.maps.areas) < count:
            self.maps = self.maps.repeated(count)
        self.maps, self.scenarios[world] = self.maps.with_row(world, maps), scenario
        for rays in self._rays.values():
            forget(rays, slice(world * size, (world + 1) * size))

    def _wind(self, world: int, view: WindView) -> ArrayLike:
        return self.options.wind(view)

    def _ask_wind(self, batch: Batch, actions: np.ndarray) -> None:
        apply_actions(batch, actions)
        stepping = (batch.orders == records.STEP) & ~self.over
        model, scale, streams = self.options.wind, self.options.wind_scale, self.worlds["stream"]
        if not isinstance(model, BatchedModel):
            for w in np.flatnonzero(stepping).tolist():
                bound = self.scenarios[w].wind.max_speed * scale
                rng = self._seeds.world_rng(w, streams[w])
                view = world_view(self.drones[w], self.time(w), bound, rng)
                write_answer(self._wind(w, view), view, self._given[w], self._errors[w])
        elif stepping.any():
            rng = self._seeds.batch_rng(streams)
            self._given[:] = model.wind(batch, stepping, scale, rng)

    def _run(self, orders: np.ndarray, actions: np.ndarray, observe: bool) -> Outcome:
        shape, batch = self.shape, self.batch(orders)
        if self._commands.size:
            sent, actions = actions, np.empty_like(actions)
            _quick(delay_actions)(batch, self._commands, sent, actions)
        if callable(self.options.wind) or isinstance(self.options.wind, BatchedModel):
            self._ask_wind(batch, actions)
        if callable(model := self.options.intruder_model) and (orders == records.STEP).any():
            rng = self._seeds.batch_rng(self.worlds["stream"])
            mode = intruder_models.ask(model, batch, self.intruders, rng, self._intruders_given)
            self._rules["intruder_mode"] = mode
        out = Outcome(
            np.empty((*shape, self.sensors.size), np.float32),
            np.empty(shape, np.float32),
            np.empty(shape, bool),
            np.empty(shape, bool),
            np.empty(shape, np.float32),
            np.empty((*shape, records.TERMS), np.float32),
        )
        # The hazard wind aims at the nearest neighbour, which sensing finds.
        observe = observe or self._rules["wind_mode"][0] == records.HAZARD
        rays = self._rays_for(self.sensors) if observe else None
        pool.split(self._slice, 0, shape[0], self.threads, batch, actions, out, rays)
        self._add_commands(batch, self.sensors, out.observations)
        return out

    def _slice(
        self,
        first: int,
        end: int,
        batch: Batch,
        actions: np.ndarray,
        out: Outcome,
        rays: Rays | None,
    ) -> None:
        """Step the worlds [first, end) and, given rays, observe them."""
        if first not in self._crowds:
            self._crowds[first] = self._new_crowd()
        shared = (first, end, batch, self._extras, self._rules, self._crowds[first])
        if self._source is not None:
            self._source.fill(first, end, batch)
        _quick(advance, not self.flaws.size)(*shared, actions, self._weights, out)
        if rays is not None:
            self._observe(shared, self.sensors, rays, out.observations)
