"""The live shield's exact check, against densely sampled paths and shapely."""

import cmath
import math

import maps
import numpy as np
import pytest
import shapely
from scipy.signal import lfilter

import planners
from planners.datatypes.inertia import Inertia
from planners.shielding.live import records
from planners.shielding.live.check import ACCEPTED, LATE, UNSOUND, is_clear, submit
from planners.shielding.live.drafts import draw
from planners.shielding.live.pieces import lay
from planners.shielding.live.policies import live_shield
from planners.shielding.live.records import Control, Pose, Start
from planners.shielding.live.samples import trajectory_of
from spp_env.compiled.jit import kernel

DT, FINE = 0.1, 20  # the reference looks this many times a step
DOUBT = 0.15  # metres that a refusal may be short of a real conflict: the bulges of a step
draw_one = kernel(draw.py_func)


def random_path(rng, start, begin, pieces, radius):
    """PIECE records, and the same path's points, worked out as circles."""
    rows, points, at, heading = [], [np.array([start])], start, rng.uniform(-3, 3)
    for _ in range(pieces):
        speed, steps = rng.uniform(5, 25), int(rng.integers(1, 400 // pieces**1.3 + 3))
        turn = rng.choice([0, rng.uniform(-1.2, 1.2)])
        times, facing = np.arange(1, steps * FINE + 1) * DT / FINE, cmath.rect(1, heading)
        way = (np.exp(1j * turn * times) - 1) / (1j * turn) if turn else times
        points.append(at + speed * facing * way)
        chord, bend = (points[-1][-1] - at) / steps, abs(speed * turn) * DT**2 / 8
        pose = (at.real, at.imag, facing.real, facing.imag)
        tube = (0, at.real, at.imag, chord.real, chord.imag, bend, 0, radius)
        rows.append((*pose, speed, turn, *tube, begin, begin + steps))
        at, heading, begin = points[-1][-1], heading + turn * steps * DT, begin + steps
    return np.array(rows, records.PIECE), np.concatenate(points)


def empty_book(shield, most=40):
    book = shield.opening._replace(pieces=np.zeros((3, most), records.PIECE))
    book.reservations[:] = np.zeros(3, records.RESERVATION)
    book.reservations["end"] = -1
    return book


def enter(book, row, pieces):
    book.pieces[row, : len(pieces)], held = pieces, book.reservations[row]
    held["begin"], held["count"] = pieces["begin"][0], len(pieces)
    held["joins"] = held["end"] = pieces["end"][-1]


def two_flights(obstacles=(), size=(400, 400)):
    trips = [maps.flight((10, 10 + 40 * k), (70, 10 + 40 * k), arrive_by=900) for k in (0, 1)]
    return maps.build(trips, obstacles, size, start_time=0)


@pytest.mark.parametrize("pieces", [4, 30])  # few are walked one by one, and many skipped through
def test_traffic(pieces):
    shield, rng, verdicts = (
        live_shield(two_flights(size=(9000, 9000))),
        np.random.default_rng(0),
        [],
    )
    (area, land, _, fleet, _), book = shield.layout, empty_book(shield)
    for _ in range(300):
        delay = int(rng.integers(0, 30))
        one, ours = random_path(rng, 4500 + 4500j, 0, pieces, 3.0)
        other, theirs = random_path(rng, 4500 + 4500j + rng.uniform(0, 150), delay, pieces, 0.0)
        both = min(len(ours) - delay * FINE, len(theirs))
        if both <= 0:
            continue
        spare = np.abs(ours[delay * FINE :][:both] - theirs[:both]).min() - 10 - 3
        for shortfall in (1e-3, -DOUBT):  # widen the other's tube to just past, and just short
            other["radius"] = spare + shortfall
            enter(book, 1, other), enter(book, 2, one)
            if spare + shortfall >= 0:
                verdicts.append(is_clear(area, land, fleet, book, 0))
                assert verdicts[-1] == (shortfall < 0)
    assert len(verdicts) > 300


def test_traffic_with_inertia():
    """Pieces of a fast drone that turns about, against a fine integration of its lag."""
    shield, rng = live_shield(two_flights(size=(9000, 9000))), np.random.default_rng(0)
    (area, land, _, fleet, _), book, verdicts = shield.layout, empty_book(shield), []
    area = area._replace(response=0.5, fading_bulge=Inertia(0.5, DT).fading_bulge, travel=3.1)
    for _ in range(100):
        flown = []
        for row, start in ((2, 4500 + 4500j), (1, 4500 + 4500j + rng.uniform(0, 60))):
            pieces, points = random_path(rng, start, 0, 8, 0.0)
            centre, kept = start - cmath.rect(15, rng.uniform(0, 7)), math.exp(-DT / FINE / 0.5)
            middles = (points[1:] + points[:-1]) / 2
            lagged, _ = lfilter([1 - kept], [1, -kept], middles, zi=[kept * centre])
            flown.append(np.append(centre, lagged))
            for k, piece in enumerate(pieces):
                at = Start(Pose(*piece.item()[:4]), flown[-1][piece["begin"] * FINE])
                lay_one(area, pieces, k, at)
            enter(book, row, pieces)
        both = min(map(len, flown))
        spare = np.abs(flown[0][:both] - flown[1][:both]).min() - 10
        for shortfall in (0.01, -0.4) if spare > 0.4 else ():
            book.pieces[1]["radius"] = spare + shortfall
            verdicts.append(is_clear(area, land, fleet, book, 0))
            assert verdicts[-1] == (shortfall < 0)
    assert len(verdicts) > 100


@kernel
def lay_one(area, pieces, k, start):
    piece = pieces[k]
    control = Control(piece.speed, piece.turn)
    lay(area, piece, start, control, piece.begin, piece.end - piece.begin, 0.0)


def test_obstacles_closures_and_bounds():
    rng, obstacles = np.random.default_rng(1), []
    for k in range(30):
        x, y, begin = *rng.uniform(120, 850, 2), rng.uniform(0, 12)
        disc = {"centre": [x, y], "radius": rng.uniform(1, 25)}
        shape = disc if k % 3 == 0 else maps.box(x, y, x + rng.uniform(0.1, 90), y + 40)
        obstacles.append(shape | ({"active": [round(begin), round(begin) + 3]} if k % 2 else {}))
    scenario = two_flights(obstacles, (900, 900))
    shield, counts = live_shield(scenario), [0, 0]
    (area, land, _, fleet, _), book = shield.layout, empty_book(shield)
    assert area.columns > 1
    for _ in range(500):
        path, points = random_path(rng, complex(*rng.uniform(0, 900, 2)), 0, 4, 0.0)
        xy = np.column_stack([points.real, points.imag])
        gap = min(xy.min(), 900 - xy.max())
        for obstacle in scenario.obstacles:
            begin, end = (round(t / DT * FINE) for t in obstacle.active or (0, 1e4))
            if len(during := xy[begin : end + 1]) > 1:
                distance = shapely.distance(shapely.linestrings(during), obstacle.core)
                gap = min(gap, distance - (obstacle.radius or 0))
        widest = fleet.authorities["radius"].max()  # that the grid is made for
        for radius in np.clip([gap + 1e-3, gap - DOUBT], 0.01, widest):
            path["radius"] = radius
            enter(book, 2, path)
            if not gap - DOUBT < radius < gap:
                assert is_clear(area, land, fleet, book, 0) == (radius < gap)
                counts[int(radius < gap)] += 1
    assert min(counts) > 200


class Desk:
    """Drafts for the first flight of a planned scenario, which begin with a step straight on."""

    def __init__(self):
        trips = [maps.flight((40, 200), (360, 200), arrive_by=60, ready_at=0)]
        scenario = maps.build(trips, [maps.box(180, 150, 220, 205)])
        shield = live_shield(scenario, plan=planners.plan(scenario))
        self.layout, self.book = shield.layout, shield.opening
        self.planned = int(self.book.reservations["begin"][0])

    def draw(self, route, aside=0.0, join_at=0):
        (area, land, routes, fleet, _), recipe = self.layout, self.book.recipes[-1]
        self.pose = Pose(40.0, 200.0 + aside, 1.0, 0.0)
        tube = (0, *self.pose[:2], 1.3, 0, 0, 0, area.step_radius)
        self.book.pieces[-1, 0] = (*self.pose, 13, 0, *tube, 0, 1)
        recipe["route"], recipe["berth"], recipe["join_at"] = route, 2, self.planned + join_at
        recipe["authority"] = 0 if route >= 0 else fleet.flights["plan_authority"][0]
        at = self.pose._replace(x=40 + 13 * DT)
        draw_one(area, land, routes, fleet, self.book, 0, at, 0, True, False)
        return self.book.pieces[-1]

    def submit(self, deadline=600):
        area, land, _, fleet, tables = self.layout
        before = self.book.reservations[0].item()
        start = Start(self.pose, complex(*self.pose[:2]))
        verdict = submit(area, land, fleet, tables, self.book, 0, start, deadline)
        assert verdict == ACCEPTED or self.book.reservations[0].item()[:6] == before[:6]
        return verdict


def test_a_draft_that_could_not_be_kept_is_refused():
    desk = Desk()
    corners = desk.layout.routes.corners
    corner = int(np.flatnonzero(np.hypot(corners["x"] - 180, corners["y"] - 205) < 0.01)[0])
    desk.draw(corner)
    assert desk.submit(deadline=150) == LATE
    for field, value in (
        ("speed", 18.1),
        ("speed", 5),
        ("turn", 0.8),
        ("radius", 2),
        ("turn", np.nan),
    ):
        desk.draw(corner)[1][field] = value
        assert desk.submit() == UNSOUND
    for piece, field, change in (
        (0, "x", 0.1),  # not where the drone is
        (0, "radius", -0.01),  # narrower than the wind's reach
        (0, "speed", 13),  # faster than the drone
        (2, "y", 1e-3),  # the pieces do not join,
        (2, "sin", 1e-3),
        (2, "begin", 1),  # nor their times
    ):
        desk.draw(corner)[piece][field] += change
        assert desk.submit() == UNSOUND
    desk.draw(corner)
    desk.layout.fleet.flights["first_authority"] += 1  # it is now another drone's
    assert desk.submit() == UNSOUND
    desk.layout.fleet.flights["first_authority"] -= 1
    chord = desk.draw(corner)[2]["chord_x"].copy()
    desk.book.pieces[-1, 2]["chord_x"] = 0  # what follows from a piece is worked out again
    assert desk.submit() == ACCEPTED and desk.book.pieces[0, 2]["chord_x"] == chord
    desk.draw(corner)[desk.book.reservations["count"][-1] - 1]["end"] -= 1  # short of the target
    assert desk.submit() == UNSOUND
    desk.draw(corner)
    assert desk.submit() == ACCEPTED


def test_spps_path_is_taken_up_only_from_inside_its_tube_or_by_an_exact_join():
    desk = Desk()
    for aside, verdict in ((1.0, ACCEPTED), (4.0, UNSOUND)):
        desk.draw(records.SLIDE, aside, join_at=1)
        assert desk.submit() == verdict
    desk.draw(records.JOIN, 8.0, join_at=40)[3]["turn"] += 1e-4
    assert desk.submit() == UNSOUND
    desk.draw(records.JOIN, 8.0, join_at=40)
    assert desk.submit() == ACCEPTED
    path = trajectory_of(desk.layout, desk.book, 0, 0, int(desk.book.reservations["end"][0]))
    (x, y, heading), (speed, turn) = path.state[:-1].T, path.control[:-1].T
    moved = np.diff(path.state[:, :2], axis=0) @ [1, 1j]
    arcs = speed * DT * np.sinc(turn * DT / math.tau) * np.exp(1j * (heading + turn * DT / 2))
    assert (x[0], y[0]) == (40, 208) and np.abs(moved - arcs).max() < 1e-6
