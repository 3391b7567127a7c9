"""Looks for a set that `check` accepts, and for the least bound that has one.

It starts from the whole disc at every heading, and cuts until a sweep cuts nothing. Work is counted
in sweeps and never in seconds, so the outcome does not depend on the machine's speed.
"""

import copy
import functools
import math

import numpy as np

from planners.tracking.game import Game
from planners.tracking.proof.carve import Goals, Rules, Slices, Workspace, aim, sweep
from planners.tracking.proof.check import FUZZ, MOST_TURN, Claim, ErrorSet, Proof, fault_of
from planners.tracking.proof.polygons import ROOM, SECTORS

_DISC_CORNERS = 40  # lose 0.3% of the radius
_DENT_ROUNDS = 4  # on one polygon, before its neighbours catch up
_REPAIRS = 4  # times that the check may find a turn of the reference that the search has missed
_MOST_HEADINGS = 4096  # in the lattice: with more, a few sweeps would use up an attempt's work
_MOST_BREAKS = 24  # turns that one repair adds; each is as much work again as an extreme turn
_MOST_SWEEPS_BETWEEN = 20  # then the cells off the lattice are left empty, which is always sound
_OVERHEAD = 10  # pairs: the work of trimming a polygon for one turn, whatever its choices
# Pairs of a heading and one that it can turn to, over all sweeps and turns: for one bound, and for
# one game. A million take a second or two.
_ATTEMPT_WORK, _GAME_WORK = 3e6, 12e6
_CHECK_BOXES = 1_000_000  # a third of what the check allows later, on whatever machine
_NOTCH = 1.02  # the ratio of one bound that is tried to the next
_STRIDE = 8  # notches between the first attempts
# If the check rejects the least set, a wider one has more to spare. These notches above the least
# bound are tried, and these above the first that was carved, which is as a rule wider still.
_ABOVE_LEAST, _ABOVE_FIRST = (0, 1, 3), (0, 4)
_WIDEST = 3 * _STRIDE  # notches above the table's bound: a wider tube is not worth having
_SPACING = 0.025  # of the lattice, as a share of the heading errors to be expected
_MOST_SPACINGS = 24  # in a step's spare turn, of which the lattice then wastes little enough
_MARGIN = 0.02  # kept beyond the gust, as a share of what the drone can win back in a step
_TOLERANCES = 2.5  # in that margin, so that what the search leaves uncut still passes the check


def _rules(claim: Claim, size: float) -> Rules | None:
    """The lattice and the margin for a tube of about `size` metres, if there can be a proof."""
    drone, reference, wind, dt = claim.game
    turn = min(drone.turn_rate * dt, MOST_TURN) - 2 * FUZZ
    spare_turn = turn - reference.turn_rate * dt - FUZZ
    spare_speed = drone.max_speed - wind - reference.max_speed
    if spare_turn < math.tau / _MOST_HEADINGS or spare_speed <= 0 or claim.radius <= claim.gust:
        return None
    # About the heading error that a turn undoes within the tube's width.
    span = min(math.sqrt(3 * size * turn / dt / reference.max_speed), 1.0)
    # The drone must be able to use all of its spare turn, so that is a whole number of spacings.
    wanted = max(_SPACING * span, spare_turn / _MOST_SPACINGS, 2 * math.tau / _MOST_HEADINGS)
    spacing = math.pi / math.ceil(math.pi / spare_turn * math.ceil(spare_turn / wanted))
    margin = _MARGIN * min(size * spare_turn / 2, 3 * spare_speed * dt)
    slowest, fastest, near, far = (float(speed * dt) for speed in (*drone[:2], *reference[:2]))
    tolerance = margin / _TOLERANCES
    return Rules(slowest, fastest, turn, near, far, spacing, claim.gust + margin, tolerance, 0)


def _sides(corners: np.ndarray) -> np.ndarray:
    normals = (corners - np.roll(corners, 1)) * -1j
    normals /= np.abs(normals)
    return np.column_stack([normals.real, normals.imag, (corners * normals.conj()).real])


def _whole_circle(lattice: Slices, between: Slices) -> ErrorSet:
    """The cells from 0 to pi, and their mirror images."""
    half = [np.zeros((0, 3))] * (2 * len(lattice.counts) - 1)
    for odd, (corners, counts) in enumerate((lattice, between)):
        for k in np.flatnonzero(counts):
            half[2 * k + odd] = _sides(corners[k, : counts[k]])
    cells = half + [sides * (1, -1, 1) for sides in half[-2:0:-1]]
    return ErrorSet(np.cumsum([0, *map(len, cells)], dtype=np.int64), np.concatenate(cells))


class _Attempt:
    """The search for one claim."""

    def __init__(self, claim: Claim, rules: Rules) -> None:
        self.claim, self.rules, self.work = claim, rules, 0.0
        headings = round(math.tau / rules.spacing)
        self.slices = self._discs(headings // 2 + 1)
        corners, normals = np.zeros((2, headings, ROOM), complex)
        tips = np.zeros((headings, SECTORS), np.uint8)
        self.goals = Goals(corners, np.zeros(headings, np.int64), normals, tips)
        rows, chords = np.zeros(headings, np.int64), np.zeros(headings, complex)
        room = np.zeros((3, ROOM), complex)
        left, right = np.zeros((2, headings))
        self.workspace = Workspace(rows, chords, left, right, *room)
        for k in range(len(self.slices.counts)):
            aim(rules, self.slices, self.goals, self.workspace, k)
        top = claim.game.reference.turn_rate * claim.game.dt
        self.turns = [top, -top]
        # The turns at which the drone loses a heading to choose from. The extremes are the hardest
        # as a rule, and then the greatest of these.
        breaks = rules.turn - rules.spacing * np.arange((rules.turn + top) / rules.spacing)
        self.breaks: list[float] = breaks[breaks < top].tolist()
        self._add_turns(*self.breaks[:1], 0.0)

    def _discs(self, count: int) -> Slices:
        corners = np.zeros((count, ROOM), complex)
        circle = np.exp(1j * math.tau * np.arange(_DISC_CORNERS) / _DISC_CORNERS)
        corners[:, :_DISC_CORNERS] = (1 - 1e-6) * self.claim.radius * circle
        return Slices(corners, np.full(count, _DISC_CORNERS, np.int64))

    def _add_turns(self, *turns: float) -> None:
        self.turns = list(dict.fromkeys([*self.turns, *turns, *(-turn for turn in turns)]))

    def _holds_zero(self) -> bool:
        corners, counts, normals, _ = (part[0] for part in self.goals)
        return bool(counts and (corners * normals.conj()).real[:counts].min() > 0)

    def _sweep_until_stable(self, rules: Rules) -> bool:
        """Sweep until nothing is cut. False if zero is lost first, or the work runs out."""
        turns, slices = np.array(self.turns), self.slices
        while self._holds_zero() and self.work < _ATTEMPT_WORK:
            choices = min(2 * rules.turn / rules.spacing, int(np.count_nonzero(self.goals.counts)))
            self.work += np.count_nonzero(slices.counts) * len(turns) * (choices + _OVERHEAD)
            if not sweep(rules, slices, self.goals, self.workspace, turns, False):
                return True
        return False

    def carve(self) -> bool:
        """Dents are cut last: most of those on the way vanish, and a cut is never taken back."""
        dents = self.rules._replace(rounds=_DENT_ROUNDS)
        return self._sweep_until_stable(self.rules) and self._sweep_until_stable(dents)

    def _between(self) -> Slices:
        """The errors off the lattice, where a shielded pilot may be, that one step brings back."""
        rules = self.rules
        margin = rules.margin + rules.fastest * rules.spacing / 4 + 8 * rules.tolerance
        rules = rules._replace(margin=margin, tolerance=2 * rules.tolerance, rounds=_DENT_ROUNDS)
        goals = copy.deepcopy(self.goals)
        for k in range(len(self.slices.counts)):
            aim(rules, self.slices, goals, self.workspace, k)
        between = self._discs(len(self.slices.counts) - 1)
        between.counts[(self.slices.counts[1:] == 0) | (self.slices.counts[:-1] == 0)] = 0
        for _ in range(_MOST_SWEEPS_BETWEEN):
            if not sweep(rules, between, goals, self.workspace, np.array(self.turns), True):
                return between
        between.counts[:] = 0
        return between

    def proof(self) -> Proof | None:
        """Check a carved set. If a turn of the reference has no answer, carve for more turns."""
        self.work = 0.0
        for _ in range(_REPAIRS):
            errors = _whole_circle(self.slices, self._between())
            fault = fault_of(self.claim, errors, _CHECK_BOXES)
            if fault is None:
                return Proof(self.claim, errors)
            if fault.turn is None:
                break
            stride = len(self.breaks) // _MOST_BREAKS + 1
            self._add_turns(fault.turn, *self.breaks[::stride])
            if not self.carve():
                break
        return None


class _Search:
    """Attempts at one game, which share a lattice and a budget."""

    def __init__(self, game: Game, blur: float, size: float) -> None:
        self.game, self.blur, self.size, self.work = game, blur, size, 0.0

    def carved(self, bound: float) -> _Attempt | None:
        claim = Claim(self.game, self.blur, bound)
        if self.work > _GAME_WORK or (rules := _rules(claim, self.size)) is None:
            return None
        attempt = _Attempt(claim, rules)
        stable = attempt.carve()
        self.work += attempt.work
        return attempt if stable else None

    def checked(self, attempt: _Attempt | None) -> Proof | None:
        if attempt is None:
            return None
        proof = attempt.proof()
        self.work += attempt.work
        return proof


def prove(claim: Claim) -> Proof | None:
    """A proof of this very claim, if one is found."""
    search = _Search(claim.game, claim.blur, claim.bound)
    return search.checked(search.carved(claim.bound))


def _bound(notch: int) -> float:
    """The bounds that are tried: a fixed scale, in whole centimetres."""
    return math.ceil(100 * _NOTCH**notch) / 100


def least_proof(game: Game, blur: float, numerical: float) -> Proof | None:
    """A proof of about the least bound that has one. The table's bound says where to look."""
    start = _STRIDE * math.floor(math.log(numerical, _NOTCH) / _STRIDE)
    search, last = _Search(game, blur, _bound(start)), start + _WIDEST
    carved = functools.cache(search.carved)
    first = next((r for r in range(start, last + 1, _STRIDE) if carved(_bound(r))), None)
    if first is None:
        return None
    high = first
    while _bound(high) > _bound(high - _STRIDE) and carved(_bound(high - _STRIDE)):
        high -= _STRIDE
    low = high - _STRIDE
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if carved(_bound(middle)) else (middle, high)
    notches = [high + more for more in _ABOVE_LEAST] + [first + more for more in _ABOVE_FIRST]
    bounds = {_bound(notch) for notch in notches}
    return next(filter(None, (search.checked(carved(bound)) for bound in sorted(bounds))), None)
