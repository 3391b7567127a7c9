"""Pilots that try to defeat the live shield, and the wind that knows its tubes."""

import copy
import math

import numpy as np

import spp_env
from planners.shielding.live.policies import LiveShield
from planners.shielding.live.samples import trajectory_of
from planners.tracking.controller import worst_gust
from planners.tracking.error import ErrorState
from planners.tracking.records import Table
from spp_env.core.options import WindModel, WindView
from spp_env.core.records import AT_NEIGHBOURS, AT_TARGET


class Wild(spp_env.Policy):
    """Random actions, each held for a while so that it really pulls away."""

    name = "random"

    def reset(self, seed: int | None = None) -> None:
        self.rng, self.held = np.random.default_rng(seed), np.zeros(())

    def act(self, observations: np.ndarray) -> np.ndarray:
        fresh = self.rng.uniform(-1.5, 1.5, (*observations.shape[:-1], 3))
        self.held = np.where(self.rng.random(fresh.shape) < 0.1, fresh, self.held)
        return self.held

    def branch(self, worlds: np.ndarray) -> spp_env.Policy:
        other = copy.copy(self)
        other.rng = copy.deepcopy(self.rng)
        other.held = self.held[worlds] if self.held.ndim else self.held
        return other


def nan(observations: np.ndarray) -> np.ndarray:
    return np.full((*observations.shape[:-1], 3), np.nan)


def grounded(observations: np.ndarray) -> np.ndarray:
    """Never launches and, once sent off, wants to stop."""
    return np.zeros((*observations.shape[:-1], 3)) - [1, 0, 1]


def ramming(observations: np.ndarray) -> np.ndarray:
    """Top speed at the nearest drone or, with none in sight, at the target."""
    neighbour = observations[..., AT_NEIGHBOURS : AT_NEIGHBOURS + 3]
    target = observations[..., AT_TARGET : AT_TARGET + 2]
    aim = np.where(neighbour[..., :1] > 0, neighbour[..., 1:], target)
    actions = np.ones((*observations.shape[:-1], 3))
    actions[..., 1] = 3 * np.arctan2(aim[..., 1], aim[..., 0])
    return actions


def hostile_pilots(scenario: spp_env.Scenario) -> list[spp_env.Policy]:
    return [spp_env.make_policy(p, scenario) for p in (Wild(scenario), nan, grounded, ramming)]


def tube_wind(shield: LiveShield) -> WindModel:
    """The tracking game's adversary, against the reservations of the shield's first world."""

    def against_tubes(view: WindView) -> np.ndarray:
        layout, book, wind = shield.layout, shield.book(0), np.zeros((len(view.state), 2))
        dt = layout.area.dt
        step = round(view.time / dt) + 1
        for index in np.flatnonzero(
            view.airborne & (book.reservations["end"][:-1] >= step)
        ).tolist():
            (x, y, heading), (speed, turn) = view.state[index], view.control[index]
            move = (
                speed * dt * np.sinc(turn * dt / math.tau) * np.exp(1j * (heading + turn * dt / 2))
            )
            nominal = trajectory_of(layout, book, index, step, step).state[0]
            facing = heading + turn * dt
            error = (complex(*nominal[:2]) - complex(x, y) - move) * np.exp(-1j * facing)
            table = Table._make(
                part[book.reservations["authority"][index]] for part in layout.tables
            )
            turned = math.remainder(nominal[2] - facing, math.tau)
            gust = complex(*worst_gust(table, ErrorState(error.real, error.imag, turned))[:2])
            gust *= np.exp(1j * facing) * view.max_speed / abs(gust)
            wind[index] = gust.real, gust.imag
        return wind

    return against_tubes
