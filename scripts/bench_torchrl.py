"""Time TorchRL's collector on our worlds and on VMAS's simple_spread. Needs the peers extra.

Both have eight agents, one thread, and episodes of at most 100 steps. Random actions time the
environment and the collector alone; a small stochastic actor adds the same work to both sides. The
time is the process's CPU time. Only drones that have not finished count as agent-steps.
"""

import argparse
import json
import time
from typing import Any

import torch
from bench_env import EPISODE, Stepper, rates
from tensordict import NestedKey
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torch import nn
from torchrl.collectors import Collector
from torchrl.envs import EnvBase, VmasEnv
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal

import spp_env
from spp_env.faces.torchrl import TorchRLEnv
from spp_env.scenario.files import ScenarioSource

AGENTS = 8


def actor_for(env: EnvBase) -> nn.Module:
    (group,) = env.group_map
    seen = (group, "observation")
    spread: list[NestedKey] = [(group, "loc"), (group, "scale")]
    sizes = env.observation_spec[seen].shape[-1], 2 * env.full_action_spec[env.action_key].shape[-1]
    network = nn.Sequential(MLP(*sizes, num_cells=[64, 64]), NormalParamExtractor())
    return ProbabilisticActor(
        TensorDictModule(network, [seen], spread),
        in_keys=spread,
        out_keys=[env.action_key],
        distribution_class=TanhNormal,
        return_log_prob=True,
    )


def collecting(env: EnvBase, with_actor: bool) -> Stepper:
    """Each call collects one episode's length from every world, resets included."""
    (group,), actor = env.group_map, actor_for(env) if with_actor else None
    env.set_seed(0)
    batches = iter(Collector(env, actor, frames_per_batch=EPISODE * env.batch_size[0]))

    def collect() -> tuple[float, int]:
        began = time.process_time()
        batch = next(batches)
        seconds, active = time.process_time() - began, batch.get(("next", group, "info", "active"))
        return seconds, AGENTS * batch.numel() if active is None else int(active.sum())

    return collect


def ours(scenario: ScenarioSource, worlds: int) -> EnvBase:
    return TorchRLEnv(spp_env.vector_env(scenario, worlds, max_cycles=EPISODE, threads=1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worlds", type=int, default=256)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    torch.set_num_threads(1)
    torch.manual_seed(0)
    worlds, rows = arguments.worlds, list[dict[str, Any]]()
    for actions in ("random", "actor"):
        envs = [ours(source, worlds) for source in ("swap8", spp_env.generator("swap", AGENTS))]
        envs.append(VmasEnv("simple_spread", num_envs=worlds, max_steps=EPISODE, n_agents=AGENTS))
        steppers = [collecting(env, actions == "actor") for env in envs]
        *own, vmas = rates(steppers, 0.3, arguments.rounds)
        for layouts, rate in zip(("swap8", "fresh"), own, strict=True):
            rows.append({"actions": actions, "layouts": layouts, "ours": rate, "vmas": vmas})
    if arguments.json:
        print(json.dumps({"worlds": worlds, "agent_steps_per_second": rows}))
        return
    print(f"Agent-steps a CPU second, collected from {worlds} worlds\n")
    print("| actions | layouts | ours | VMAS | ours / VMAS |\n|" + " --- |" * 5)
    for actions, layouts, rate, vmas in map(dict.values, rows):
        print(f"| {actions} | {layouts} | {rate:,.0f} | {vmas:,.0f} | {rate / vmas:.2f} |")


if __name__ == "__main__":
    main()
