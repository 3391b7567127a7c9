"""Train the `ppo` baseline (needs the train extra), and write its weights and learning curve.

All drones share one network. It learns speed and turn rate; the launch rule and the route are
given. The run uses one thread, and a seed repeats it exactly on the same processor and libraries.
"""

import argparse
import contextlib
import csv
import itertools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from matplotlib.figure import Figure
from training_cases import draw_case, fly, open_worlds, successes

import spp_env
from planners.baselines.base import Airborne
from planners.baselines.kernels.network import FEATURES
from planners.baselines.kernels.view import VIEW
from planners.baselines.ppo import WEIGHTS, Layers, Learned, save_weights
from spp_env.control.loop import Loop
from spp_env.core import records
from spp_env.core.worlds import Worlds
from spp_env.scenario.generators import KINDS
from spp_env.storage.paths import atomic_path, check_writable

CURVE = Path(__file__).resolve().parents[1] / "docs" / "figures" / "ppo_curve.csv"
UPDATES, LAYOUTS, WORLDS, REPEAT = 400, 12, 5, 2  # an update flies LAYOUTS x WORLDS episodes
HIDDEN, EPOCHS, MINIBATCH, LEARNING_RATE = 96, 3, 2048, 1.5e-3
DISCOUNT, TRACE, CLIP = 0.98, 0.9, 0.2
FIRST_NOISE, LAST_NOISE = 0.6, 0.2  # standard deviation of exploration, in action units
REWARDS = {"progress": 0, "arrival": 0.1, "on_time": 0.3, "unfinished": 0, "airborne": -0.015}
PROGRESS, VIOLATION, NEAR_MISS, OVERSHOOT = 0.02, 0.1, 0.1, 0.01
COLUMNS = ("update", "decisions", "training_success", "validation_success")

Watch = Callable[[Airborne, np.ndarray], None]


class Batch(NamedTuple):
    """A row a decision. `after` is the row of the same drone's next decision, or -1."""

    inputs: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    after: np.ndarray


class Decisions(NamedTuple):
    """Those of one step: a row for each of `drones`."""

    drones: Airborne
    inputs: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray


def network(outputs: int, last_gain: float, features: int = FEATURES) -> torch.nn.Sequential:
    modules: list[torch.nn.Module] = []
    for inputs, width in itertools.pairwise((features, HIDDEN, HIDDEN, outputs)):
        linear = torch.nn.Linear(inputs, width)
        torch.nn.init.orthogonal_(linear.weight, 2**0.5 if width == HIDDEN else last_gain)
        torch.nn.init.zeros_(linear.bias)
        modules += [linear, torch.nn.ReLU(inplace=True)]
    return torch.nn.Sequential(*modules[:-1])


def export(actor: torch.nn.Module) -> Layers:
    return [
        (module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
        for module in actor.modules()
        if isinstance(module, torch.nn.Linear)
    ]


def standing(drones: Airborne, margin: float, walls: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Each drone's route to go in reaches, and from 0 to 1 how far it is into a `margin`
    of so many reaches round a violation. Round walls, the margin is `walls` times as wide."""
    seen, views = drones.observations, drones.views
    reach, metres = views["max_speed"] * views["reaction"], views["sensor_range"]
    present, x, y = seen[:, records.AT_NEIGHBOURS : records.AT_NEIGHBOURS + 3].T
    gap = np.where(present > 0, np.hypot(x, y) * metres - views["separation"], np.inf)
    gap = np.minimum(gap, seen[:, records.AT_RANGES :].min(axis=1) * metres / walls)
    return views["to_go"] / reach, (1 - gap / (margin * reach)).clip(0, 1)


def experience(
    policy: Learned,
    worlds: Worlds,
    noise: float,
    rng: np.random.Generator,
    watch: Watch | None = None,
) -> list[Decisions]:
    """Fly every world to its end, with exploration. `watch` sees each decision's inputs.

    The rewards have two columns: the environment's reward, and its cost.
    """
    loop, count = Loop(worlds, estimating=worlds.options.estimator), worlds.shape[0]
    out = loop.reset(rng.integers(2**31, size=count).tolist())
    steps = []
    while not worlds.over.all():
        drones = policy.airborne(out.observations)
        inputs, rows = policy.inputs(drones), drones.rows
        if watch:
            watch(drones, inputs)
        chosen = policy.means(inputs)
        chosen += noise * rng.standard_normal(chosen.shape, np.float32)
        actions = np.zeros((out.rewards.size, 3), np.float32)
        actions[rows, :2], actions[rows, 2] = chosen, 1
        out = loop.step(actions.reshape(count, -1, 3)).outcome
        outcomes = np.column_stack([out.rewards.ravel()[rows], out.costs.ravel()[rows]])
        steps.append(Decisions(drones, inputs, chosen, outcomes))
    return steps


def explore(
    policy: Learned,
    noise: float,
    rng: np.random.Generator,
    options: dict[str, Any],
    watch: Watch | None = None,
    caution: float = 1.0,
) -> tuple[Batch, float]:
    """Whole episodes of one layout, and their success rate.

    `caution` multiplies the penalty for a violation, and the width of a near miss.
    """
    worlds = open_worlds(policy, WORLDS, action_repeat=REPEAT, rewards=REWARDS, **options)
    steps = [
        step._replace(rewards=step.rewards[:, 0] - caution * VIOLATION * step.rewards[:, 1])
        for step in experience(policy, worlds, noise, rng, watch)
    ]
    return shaped(steps, caution), float(successes(worlds).mean())


def linked(steps: list[Decisions]) -> tuple[Airborne, Batch]:
    """The steps of whole episodes, end to end."""
    parts = [(d.rows, d.observations, d.views.view(float), *rest) for d, *rest in steps]
    rows, seen, views, inputs, chosen, rewards = map(np.concatenate, zip(*parts, strict=True))
    order, after = np.argsort(rows, kind="stable"), np.full(len(rows), -1)
    same = rows[order[1:]] == rows[order[:-1]]
    after[order[:-1][same]] = order[1:][same]
    return Airborne(rows, seen, views.view(VIEW)), Batch(inputs, chosen, rewards, after)


def shaped(steps: list[Decisions], caution: float = 1.0) -> Batch:
    """The steps of whole episodes, with rewards for progress and penalties for near misses."""
    drones, (inputs, chosen, rewards, after) = linked(steps)
    to_go, danger = standing(drones, 0.4 * caution)
    shaping = PROGRESS * (to_go - to_go[after]).clip(-1, 1) - NEAR_MISS * danger[after]
    rewards += np.where(after >= 0, shaping, 0)
    return Batch(inputs, chosen, rewards, after)


def advantages(batch: Batch, values: np.ndarray) -> np.ndarray:
    """Generalised advantage estimates, summed along each drone's flight by pointer doubling."""
    after, weight = np.append(batch.after, -1), DISCOUNT * TRACE
    total = np.append(batch.rewards + DISCOUNT * np.append(values, 0)[batch.after] - values, 0)
    while (after >= 0).any():
        total, after, weight = total + weight * total[after], after[after], weight**2
    return total[:-1].astype(np.float32)


def join(batches: list[Batch]) -> Batch:
    firsts = np.cumsum([0] + [len(batch.after) for batch in batches[:-1]])
    moved = [
        batch._replace(after=np.where(batch.after >= 0, batch.after + first, -1))
        for batch, first in zip(batches, firsts, strict=True)
    ]
    return Batch(*map(np.concatenate, zip(*moved, strict=True)))


def improve(
    actor: torch.nn.Module,
    critic: torch.nn.Module,
    optimiser: torch.optim.Optimizer,
    batch: Batch,
    noise: float,
    prices: Sequence[float] = (1.0,),
    epochs: int = EPOCHS,
) -> None:
    """PPO's clipped update (Schulman, Wolski, Dhariwal, Radford and Klimov, 2017).

    With several `prices`, the rewards and the critic have a column for each, and the actor
    maximises their weighted sum.
    """
    inputs, actions = torch.from_numpy(batch.inputs), torch.from_numpy(batch.actions)

    def log_density(means: torch.Tensor, taken: torch.Tensor) -> torch.Tensor:
        return (taken - means).square().sum(1) * (-0.5 / noise**2)

    with torch.no_grad():
        pieces = inputs.split(MINIBATCH)
        values = torch.cat([critic(piece) for piece in pieces])
        before = log_density(torch.cat([actor(piece) for piece in pieces]), actions)
    columns = zip(batch.rewards.reshape(values.shape).T, values.numpy().T, strict=True)
    each = [advantages(batch._replace(rewards=rewards), value) for rewards, value in columns]
    gains = torch.from_numpy(np.column_stack(each))
    returns, gains = values + gains, gains @ torch.tensor(prices)
    gains = (gains - gains.mean()) / (gains.std() + 1e-8)
    for _ in range(epochs):
        for rows in torch.randperm(len(inputs)).tensor_split(len(inputs) // MINIBATCH or 1):
            seen, gain = inputs.index_select(0, rows), gains[rows]
            means = actor(seen)
            ratio = (log_density(means, actions[rows]) - before[rows]).clamp(max=5).exp()
            loss = -torch.min(ratio * gain, ratio.clamp(1 - CLIP, 1 + CLIP) * gain).mean()
            # Far past an action's limit every sample is clipped alike, and learning would stop.
            loss += OVERSHOOT * (means.abs() - 1.2).relu().square().sum(1).mean()
            loss += (critic(seen) - returns[rows]).square().mean()
            optimiser.zero_grad()
            loss.backward()
            for part in (actor, critic):
                torch.nn.utils.clip_grad_norm_(part.parameters(), 1.0)
            optimiser.step()


def validate(layers: Layers, layouts: int) -> float:
    """Success without exploration, on fixed eight-drone layouts of the training split."""
    rates = [
        successes(fly(Learned(spp_env.generator(kind)(seed), layers), [seed], wind="uniform"))
        for kind in KINDS
        for seed in range(layouts)
    ]
    return float(np.mean(rates))


def train(seed: int, updates: int) -> tuple[Layers, list[tuple[float, ...]]]:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    rng = np.random.default_rng(seed)
    actor, critic = network(2, 0.01), network(1, 0.1)
    optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], fused=True)
    curve: list[tuple[float, ...]] = []
    decisions, rates = 0, []
    for update in range(1, updates + 1):
        done, layers, batches = (update - 1) / updates, export(actor), []
        noise = FIRST_NOISE + (LAST_NOISE - FIRST_NOISE) * done
        for number in range(LAYOUTS):
            scenario, options = draw_case(rng, number)
            batch, rate = explore(Learned(scenario, layers), noise, rng, options)
            batches.append(batch)
            rates.append(rate)
            decisions += len(batch.after)
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - done)
        improve(actor, critic, optimiser, join(batches), noise)
        if update in (1, 2, 4, 7, 10, 15, updates) or update % 20 == 0:
            checked = validate(export(actor), min(updates, 8))
            curve.append((update, decisions, round(float(np.mean(rates)), 4), round(checked, 4)))
            print(dict(zip(COLUMNS, curve[-1], strict=True)), flush=True)
            rates = []
    return export(actor), curve


def write_curve(path: Path, curve: list[tuple[float, ...]]) -> None:
    """The figures as CSV, and their picture beside it as PNG."""
    with atomic_path(path) as scratch, scratch.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([COLUMNS, *curve])
    _, decisions, training, validation = np.array(curve).T
    figure = Figure(figsize=(6.4, 3.4), dpi=130, layout="constrained")
    axes = figure.subplots()
    label = "validation: 8 drones, uniform wind, mean action"
    axes.plot(decisions / 1e6, 100 * validation, "o-", color="#0072B2", markersize=3, label=label)
    label = "training: all winds and fleets, with exploration"
    axes.plot(decisions / 1e6, 100 * training, "s--", color="#D55E00", markersize=3, label=label)
    axes.set(xlabel="decisions (millions)", ylabel="flights safe and on time (%)", ylim=(0, 102))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    with atomic_path(path.with_suffix(".png")) as scratch:
        figure.savefig(scratch)


@contextlib.contextmanager
def flag_errors(parser: argparse.ArgumentParser) -> Iterator[None]:
    try:
        yield
    except spp_env.InputError as error:
        parser.error(str(error))


def parse_run(
    parser: argparse.ArgumentParser, updates: int, shipped: Sequence[Path]
) -> argparse.Namespace:
    """A training script's checked flags. `shipped` has the default `output` for each seed."""
    suffix = shipped[0].suffix
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--updates", type=int, default=updates)
    parser.add_argument("--output", type=Path, help=f"{suffix}; default: replace what is shipped")
    run = parser.parse_args()
    if run.updates < 1 or run.seed < 0:
        parser.error("--updates must be at least 1, and --seed at least 0")
    usual = vars(parser.parse_args(["--seed", str(run.seed)]))
    if run.output is None and (run.seed >= len(shipped) or vars(run) != usual):
        parser.error("the shipped files come from the default run; give --output for another")
    run.output = run.output or shipped[run.seed]
    if run.output.suffix != suffix:
        parser.error(f"--output must end in {suffix}")
    with flag_errors(parser):
        check_writable(run.output)
    return run


def main() -> None:
    run = parse_run(argparse.ArgumentParser(description=__doc__), UPDATES, [WEIGHTS])
    layers, curve = train(run.seed, run.updates)
    save_weights(run.output, layers)
    write_curve(CURVE if run.output == WEIGHTS else run.output.with_suffix(".csv"), curve)


if __name__ == "__main__":
    main()
