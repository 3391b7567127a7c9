"""The search itself: batches propose winds, and only single flights decide."""

import math
from collections.abc import Callable

import numpy as np

from spp_env.adversary.margins import LATE, THREATS
from spp_env.adversary.misses import Miss, Misses
from spp_env.adversary.proposals import Proposals, Span
from spp_env.adversary.pushes import NO_PUSHES, Pushes
from spp_env.adversary.trials import BranchPoint, Method, PolicyError, Trial, Trials
from spp_env.adversary.verdict import first_failure
from spp_env.control.episode import Result, run_episode
from spp_env.control.policy import Policy, as_new
from spp_env.core.options import Options
from spp_env.feedback.errors import InputError
from spp_env.loading.options import parse_options
from spp_env.recordings.recording import Recording

_WORLDS = 32  # in a batch: enough to hide the cost of Python, and few enough for many rounds
_DRONES = 16_384  # in a batch, at most, since each saved state holds them all
_LEAST_ROUNDS = 16  # a small budget is spread over this many rounds, of fewer worlds
_LONG_BEFORE = 4  # beats that a whole batch may fly before the wind changes
_FALSE_ALARMS = 8  # failures in batches that a single flight lacks, before a method is given up


def recording_of(result: Result) -> Recording:
    assert result.recording is not None
    return result.recording


def _badness(result: Result) -> tuple[bool, float]:
    least = result.min_separation
    return first_failure(recording_of(result)) is not None, -math.inf if least is None else -least


class WindSearch:
    """After `run`, `worst` is the worst single flight, and `broken` whether it failed twice."""

    worst: Result

    def __init__(self, policy: Policy, settings: Options, budget: int, seed: int) -> None:
        self._policy, self._settings, self._budget, self._seed = policy, settings, budget, seed
        self._trials = Trials(policy, settings, seed)
        self._proposals = Proposals(policy.scenario, seed)
        self._single_flights, self._episode_steps = 0, 1
        self.broken = False
        self._start_afresh(NO_PUSHES)

    def _start_afresh(self, pushes: np.ndarray) -> None:
        self.least = np.full(THREATS, math.inf)  # the least margin of each threat short of failing
        self._misses = Misses(self._policy.scenario, self._proposals.beat)
        self._first_pushes, self._false_alarms = pushes, 0

    @property
    def method(self) -> Method:
        return self._trials.method

    @property
    def _steps_left(self) -> int:
        return (self._budget - self._single_flights) * self._episode_steps - self._trials.steps

    @property
    def episodes(self) -> int:
        """How much of the budget is spent. The flights that end the search may be extra."""
        return self._budget - max(self._steps_left, 0) // self._episode_steps

    def run(self, progress: Callable[[int, int], None]) -> None:
        progress(0, self._budget)
        self.worst = self._fly("worst_case")
        self._judge(self.worst)
        self._episode_steps = len(recording_of(self.worst).time) - 1
        scenario = self._policy.scenario
        errors = scenario.flaws.position_error + scenario.flaws.velocity_error
        if scenario.wind.max_speed * self._settings.wind_scale == 0 and errors == 0:
            return  # there is nothing to choose
        try:
            self._search(progress)
        except InputError as error:
            raise InputError(
                f"{error} Its first episode had no such error. If it has memory, it needs a "
                "method reset(seed) that clears it."
            ) from error

    def _search(self, progress: Callable[[int, int], None]) -> None:
        # The nearest miss is flown singly halfway too, in case batches flatter the policy.
        for until in (self._budget // 2, self._budget):
            reserved = (self._budget - until) * self._episode_steps
            while not self.broken and self._steps_left > reserved:
                progress(self.episodes, self._budget)
                try:
                    self._round()
                except PolicyError:
                    self._go_on_by(self.method.next)
            if not self.broken and (nearest := self._misses.nearest()):
                repeated = self._repeats(nearest)
                if not (repeated or self.broken) and self._steps_left > 0:
                    self._go_on_by(Method.ONE_AT_A_TIME)

    def _fly(self, wind: object) -> Result:
        policy, settings = as_new(self._policy), parse_options(dict(self._settings, wind=wind))
        return run_episode(policy.scenario, policy, settings, self._seed, record=True)

    def _judge(self, result: Result) -> None:
        """Keep a single flight if it is the worst. If it failed, fly its recorded wind again."""
        self._single_flights += 1
        if first_failure(recording := recording_of(result)):
            self.broken = first_failure(recording_of(self._fly(recording))) is not None
            self._single_flights += not self.broken
        if self.broken or _badness(result) >= _badness(self.worst):
            self.worst = result

    def _fly_singly(self, pushes: np.ndarray) -> Recording:
        result = self._fly(Pushes(self.worst.flights, self._settings.wind_scale, pushes))
        self._judge(result)
        return recording_of(result)

    def _repeats(self, miss: Miss) -> bool:
        """Whether a single flight has this miss too."""
        recording, seen = self._fly_singly(miss.pushes), miss.sighting
        x, y, _ = recording.tracks.at(seen.step - recording.first_step, np.array([seen.drone]))[0]
        on_the_ground = miss.threat == LATE and math.isnan(x)
        return on_the_ground or seen.is_at(x, y, recording.scenario)

    def _go_on_by(self, method: Method) -> None:
        """Keep only the best pushes, since what the last method measured may not hold."""
        if method is not self.method:
            best, self._trials.method = self._misses.most_promising(), method
            self._start_afresh(best.pushes if best else self._first_pushes)

    def _count_for(self, steps: int) -> int:
        """The worlds for a round of this many steps: a power of two, so that batches are reused."""
        if self.method is Method.ONE_AT_A_TIME:
            return 1
        share = min(self._budget * self._episode_steps // _LEAST_ROUNDS, self._steps_left)
        count = min(_WORLDS, _DRONES // self.worst.flights, share // steps)
        return 1 << max(count.bit_length() - 1, 0)

    def _open(self) -> Trial:
        """Fly whole episodes, to find where the misses are."""
        span = Span(self._trials.first_step, self._trials.end_step)
        own = self._proposals.opening(self._count_for(self._episode_steps), span)
        own["end"][0] = span.begin  # world 0 flies the best wind so far
        return self._try([], span.stop, self._first_pushes, own)

    def _first_step(self, earlier: list[BranchPoint]) -> int:
        """A trial starts from the last of its earlier branch points, or else with the episode."""
        return earlier[-1].saved.step if earlier else self._trials.first_step

    def _branch_points(self, miss: Miss, step: int) -> list[BranchPoint]:
        """Those of a miss up to a step. One world flies on from the last if that is long before."""
        earlier = miss.branch_points_by(step)
        gap = step - self._first_step(earlier)
        if _LONG_BEFORE * self._proposals.beat < gap < self._steps_left // 2:
            trial = self._try(earlier, step + 1, miss.pushes, NO_PUSHES[None])
            earlier += [BranchPoint(saved, 0) for saved in trial.saves]
        return earlier

    def _work_on(self, miss: Miss) -> tuple[Trial, list[BranchPoint]]:
        """Fly changes to the wind before a miss. Also gives the branch points that still hold."""
        begin, stop = self._proposals.span(miss, self._trials.first_step)
        earlier = self._branch_points(miss, begin) if self.method is Method.BRANCHING else []
        own = self._proposals.around(miss, self._count_for(stop - self._first_step(earlier)), begin)
        if checked := len(own) > 1:  # world 0 changes nothing, so it should repeat the miss
            own["end"][0] = own["begin"][0]
        return self._try(earlier, stop, miss.pushes, own, miss if checked else None), earlier

    def _try(
        self,
        earlier: list[BranchPoint],
        stop: int,
        shared: np.ndarray,
        own: np.ndarray,
        expected: Miss | None = None,
    ) -> Trial:
        stop = min(stop, self._first_step(earlier) + self._steps_left // len(own))
        start, sighting = earlier[-1] if earlier else None, expected.sighting if expected else None
        return self._trials.fly(start, stop, shared, own, sighting, self._proposals.beat)

    def _round(self) -> None:
        miss = self._misses.most_promising()
        trial, earlier = self._work_on(miss) if miss else (self._open(), [])
        if miss and not trial.repeated:
            if self.method is Method.BRANCHING:
                self._go_on_by(Method.FROM_THE_START)
                return
            self._misses.doubt(miss)  # chance had a part in it
        self._misses.update(trial, miss, earlier)
        least = trial.margins["least"].min(axis=1)
        self.least = np.minimum(self.least, least[~trial.failed].min(axis=0, initial=math.inf))
        if trial.failed.any():
            deepest = np.where(trial.failed, least.min(axis=1), math.inf).argmin()
            self._fly_singly(trial.pushes(int(deepest)))
            self._false_alarms += not self.broken
            if self._false_alarms >= _FALSE_ALARMS:
                self._go_on_by(self.method.next)
