"""Train one policy for every drone with RLlib's PPO. Needs ray[rllib] and torch."""

import argparse

import spp_env
from spp_env.evaluation.local_ray import local_ray


def train(updates: int, workers: int) -> None:
    import torch
    from ray.rllib.algorithms.ppo import PPOConfig
    from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
    from ray.tune.registry import register_env

    torch.set_num_threads(1)  # so small a network gains nothing from more, and loses on busy cores
    layouts = spp_env.generator("swap")
    register_env(
        "drones", lambda _: ParallelPettingZooEnv(spp_env.parallel_env(layouts, action_repeat=5))
    )
    config = (
        PPOConfig()
        .environment("drones")
        .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *_, **__: "shared")
        .env_runners(num_env_runners=workers)
        .training(train_batch_size_per_learner=256, minibatch_size=128, num_epochs=4, lr=1e-3)
        .debugging(seed=0)
    )
    algorithm = config.build_algo()
    for update in range(1, updates + 1):
        episodes = algorithm.train()["env_runners"]
        mean = episodes["episode_return_mean"] / layouts.drones  # RLlib adds up the agents
        print(f"update {update}: mean return {mean:.3f}")
    algorithm.stop()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=50)
    parser.add_argument("--workers", type=int, default=1, help="processes that fly episodes")
    arguments = parser.parse_args()
    # Ray is kept on this machine, and imported only then. On a cluster, call ray.init() instead.
    with local_ray(cpus=arguments.workers + 1):
        train(arguments.updates, arguments.workers)


if __name__ == "__main__":
    main()
