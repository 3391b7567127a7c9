"""Train one policy for every drone with Stable-Baselines3's PPO. Needs the train extra."""

import argparse

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

import spp_env
from spp_env.faces.sb3 import SB3VecEnv


def make_env(split: str, worlds: int) -> VecEnv:
    layouts = spp_env.generator("swap", split=split)
    return VecMonitor(SB3VecEnv(spp_env.vector_env(layouts, worlds, action_repeat=5)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=60)
    parser.add_argument("--save", default="swap_ppo.zip", help="where the checkpoint goes")
    arguments = parser.parse_args()

    torch.set_num_threads(1)  # so small a network gains nothing from more, and loses on busy cores
    env, held_out = make_env("train", worlds=16), make_env("eval", worlds=16)
    model = PPO(
        "MlpPolicy", env, n_steps=32, batch_size=512, n_epochs=4, learning_rate=1e-3, seed=0
    )

    def report(when: str) -> None:
        held_out.seed(0)
        mean, _ = evaluate_policy(model, held_out, n_eval_episodes=held_out.num_envs)
        print(f"{when}: mean return {mean:.3f} on unseen layouts")

    report("untrained")
    model.learn(arguments.updates * model.n_steps * env.num_envs)
    report(f"update {arguments.updates}")
    model.save(arguments.save)
    print(f"Next: spp bench swap --policy {arguments.save} --policy spp")


if __name__ == "__main__":
    main()
