"""Measure the guarantee on imperfect drones, and how smoothly SPP flies. Prints Markdown."""

import argparse

import numpy as np
from live_cases import hostile_pilots

import spp_env
from planners.shielding.fixed import shield
from planners.shielding.live.policies import live_shield
from spp_env.recordings.recording import Recording

FLAWS = {"position_error": 1.0, "velocity_error": 0.2, "delay": 0.2, "response_time": 0.5}
ALONE = [{}, {"delay": 0.1}, {"delay": 0.3}, {"position_error": 1.0}, {"response_time": 0.5}, FLAWS]
PILOTS = ("ppo", "estimated:ppo", "cbf", "estimated:cbf")
GRAVITY = 9.81


def random_flaws(seed: int) -> dict[str, float]:
    """Each flaw is absent in one draw of five."""
    rng = np.random.default_rng(seed)
    values = [rng.uniform(0, 2), rng.uniform(0, 0.6), rng.integers(5) / 10, rng.uniform(0.02, 0.8)]
    return {
        key: float(value) for key, value in zip(FLAWS, values, strict=True) if rng.random() < 0.8
    }


def jerks(recording: Recording) -> np.ndarray:
    """Each change of commanded velocity from one step to the next, over `dt`, in g."""
    (speed, turn), dt = np.moveaxis(recording.control, -1, 0), recording.scenario.world.dt
    velocity = speed * np.exp(1j * (recording.state[:-1, :, 2] + turn * dt / 2))
    changes = np.abs(np.diff(velocity, axis=0)) / (dt * GRAVITY)
    return changes[np.isfinite(changes)]


def layouts(tier: str, count: int, flaws: dict[str, float]) -> list[spp_env.Scenario]:
    draw = spp_env.generator(tier, 32 if tier == "dense" else 8, split="eval", **flaws)  # type: ignore[arg-type]
    return [draw(seed) for seed in range(count)]


def smoothness(count: int) -> None:
    print("| wind | ideal drone | imperfect drone |\n| --- | ---: | ---: |")
    for wind in ("constant", "turbulence", "gust", "uniform"):
        cells = []
        for flaws in ({}, FLAWS):
            runs = [
                spp_env.rollout(s, wind=wind, record=True) for s in layouts("mixed", count, flaws)
            ]
            changes = np.concatenate([jerks(run.recording) for run in runs if run.recording])
            cells.append("{:.2f}, {:.2f}".format(*np.percentile(changes, (50, 90))))
        print(f"| `{wind}` | {' | '.join(cells)} |")


def cost(count: int) -> None:
    names = ("spp", "spp_live", *PILOTS)
    print(
        "| flaws | tube | greatest error | flight time | "
        + " | ".join(f"`{n}`" for n in names)
        + " |"
    )
    for flaws in ALONE:
        cases = layouts("mixed", count, flaws)
        runs = {name: [spp_env.rollout(s, name, wind="hazard") for s in cases] for name in names}
        attacked = runs["spp"] + [spp_env.rollout(s, wind="worst_case") for s in cases]
        tube, error = (
            max(getattr(r, key) for r in attacked) for key in ("error_bound", "max_tracking_error")
        )
        time = np.mean([run.mean_flight_time or 0 for run in runs["spp"]])
        safe = " | ".join(str(sum(run.safe_and_on_time for run in runs[name])) for name in names)
        print(
            f"| {flaws or 'none'} | {tube:.2f} m | {error:.2f} m | {time:.1f} s | {safe} |",
            flush=True,
        )


def guarded_policies(scenario: spp_env.Scenario) -> list[spp_env.Policy]:
    """`spp`, `spp_live`, and four hostile pilots in each shield."""
    own = [spp_env.make_policy(name, scenario) for name in ("spp", "spp_live")]
    shields = (shield, live_shield)
    return own + [make(scenario, pilot) for make in shields for pilot in hostile_pilots(scenario)]


def attack(name: str, cases: list[spp_env.Scenario], budget: int) -> None:
    flights, safe, refused, guarantees = 0, 0, 0, set()
    for scenario in cases:
        try:
            policies = guarded_policies(scenario)
        except spp_env.PlanningError:
            refused += 1
            continue
        for policy in policies:
            result = spp_env.stress(scenario, policy, budget=budget).result
            flights, safe = flights + result.flights, safe + result.safe_and_on_time
            guarantees.add(str(result.guarantee))
    words = " or ".join(sorted(guarantees))
    print(
        f"| {name} | {len(cases)} | {refused} | {budget} | {safe} of {flights} | {words} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=("smoothness", "cost", "search"))
    parser.add_argument("--layouts", type=int, default=10)
    arguments = parser.parse_args()
    for part, measure in (("smoothness", smoothness), ("cost", cost)):
        if part in arguments.parts:
            measure(arguments.layouts)
    if "search" in arguments.parts:
        print("| map | layouts | refused | budget | safe and on time | guarantee |")
        for tier, share, budget in (("mixed", 1, 50), ("cruise", 1, 50), ("dense", 3, 10)):
            attack(f"`{tier}`", layouts(tier, max(arguments.layouts // share, 1), FLAWS), budget)
        free = {"speed": None, "turn_rate": None}
        attack(
            "`sf_case0`", [spp_env.load_scenario("sf_case0").replace(drone=FLAWS, planning=free)], 2
        )


if __name__ == "__main__":
    main()
