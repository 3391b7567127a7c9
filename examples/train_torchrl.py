"""Train with TorchRL's MAPPO: a shared actor, and a critic that sees the global state.

Needs torchrl.
"""

import argparse

import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule
from torch import nn
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, ProbabilisticActor, TanhNormal
from torchrl.objectives import ClipPPOLoss, ValueEstimators

import spp_env

DRONES, STEPS_AN_UPDATE = 8, 256


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=50)
    arguments = parser.parse_args()

    torch.manual_seed(0)
    layouts = spp_env.generator("swap", DRONES)
    fleet = spp_env.parallel_env(layouts, action_repeat=5, fixed_roster=True)
    env = PettingZooWrapper(fleet, return_state=True, categorical_actions=False, seed=0)

    # The agents drone_0, drone_1, ... form the group "drone".
    spread = [("drone", "loc"), ("drone", "scale")]
    network = nn.Sequential(MLP(62, 6, num_cells=[64, 64]), NormalParamExtractor())
    actor = ProbabilisticActor(
        TensorDictModule(network, [("drone", "observation")], spread),
        in_keys=spread,
        out_keys=[env.action_key],
        distribution_class=TanhNormal,
        return_log_prob=True,
    )
    values = MLP(fleet.state_space.shape[0], (DRONES, 1), num_cells=[64, 64])
    critic = TensorDictModule(values, ["state"], [("drone", "state_value")])
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
    loss.set_keys(
        action=env.action_key,
        reward=env.reward_key,
        value=("drone", "state_value"),
        done=("drone", "done"),
        terminated=("drone", "terminated"),
    )
    loss.make_value_estimator(ValueEstimators.GAE, gamma=0.99, lmbda=0.95)
    optimiser = torch.optim.Adam(loss.parameters(), lr=1e-3)

    for update in range(1, arguments.updates + 1):
        with torch.no_grad():
            batch = env.rollout(STEPS_AN_UPDATE, actor, break_when_any_done=False)
            loss.value_estimator(batch, params=loss.critic_network_params)
        for _ in range(8):
            parts = loss(batch)
            optimiser.zero_grad()
            (parts["loss_objective"] + parts["loss_critic"]).backward()
            optimiser.step()
        episodes = batch["next", "done"].sum()
        mean = batch["next", "drone", "reward"].sum() / (DRONES * episodes)
        print(f"update {update}: mean return {mean:.3f}")


if __name__ == "__main__":
    main()
