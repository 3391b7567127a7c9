"""Train a graph network with TorchRL's MAPPO, and benchmark it. Needs the torchrl extra.

Each drone is a node, with an edge from every neighbour that it observes. The actor reads that local
graph alone, so it flies a fleet of any size. The critic also sees the whole fleet.
"""

import argparse
import sys

import numpy as np
import torch
from tensordict.nn import TensorDictModule
from torch import Tensor, nn
from torchrl.collectors import Collector
from torchrl.envs import RewardSum, TransformedEnv
from torchrl.modules import IndependentNormal, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import spp_env
from spp_env.faces.torchrl import TorchRLEnv

WEIGHTS = "mappo.pt"
KIND, DRONES = "crossing", 4
WORLDS, STEPS_AN_UPDATE, EPOCHS, MINIBATCHES, WIDTH = 64, 32, 4, 4, 64
FIELDS = spp_env.OBSERVATION_SLICES
OWN = np.r_[FIELDS["status"], FIELDS["motion"], FIELDS["target"], FIELDS["time_left"]]


class GraphNetwork(nn.Module):
    """One round of message passing with attention, from (..., N, 62) to (..., N, outputs)."""

    def __init__(self, outputs: int, central: bool = False) -> None:
        super().__init__()
        self.central = central
        self.node = nn.Sequential(nn.Linear(len(OWN), WIDTH), nn.Tanh())
        self.edge = nn.Sequential(nn.Linear(4, WIDTH), nn.ReLU())
        self.query = nn.Linear(WIDTH, WIDTH)
        inputs = (4 if central else 2) * WIDTH
        self.head = nn.Sequential(nn.Linear(inputs, WIDTH), nn.Tanh(), nn.Linear(WIDTH, outputs))

    def forward(self, observations: Tensor) -> Tensor:
        # A neighbour is five values: whether it is there, and its relative position and velocity.
        neighbours = observations[..., FIELDS["neighbours"]].unflatten(-1, (-1, 5))
        present, messages = neighbours[..., :1], self.edge(neighbours[..., 1:])
        nodes = self.node(observations[..., OWN])
        scores = (messages * self.query(nodes).unsqueeze(-2)).sum(-1, keepdim=True)
        attention = scores.masked_fill(present == 0, -1e9).softmax(-2) * present
        nodes = torch.cat([nodes, (attention * messages).sum(-2)], -1)
        if self.central:
            nodes = torch.cat([nodes, nodes.mean(-2, keepdim=True).expand_as(nodes)], -1)
        return self.head(nodes)


class Actor(nn.Module):
    """The mean and the spread of each drone's action."""

    def __init__(self) -> None:
        super().__init__()
        self.mean, self.log_spread = GraphNetwork(3), nn.Parameter(torch.full((3,), -0.5))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        mean = self.mean(observations)
        return mean, self.log_spread.exp().expand_as(mean)


def train(updates: int) -> Actor:
    layouts, network = spp_env.generator(KIND, DRONES), Actor()
    worlds = spp_env.vector_env(layouts, WORLDS, action_repeat=5, rewards={"airborne": -0.02})
    env = TransformedEnv(TorchRLEnv(worlds), RewardSum(reset_keys=["_reset"]))
    env.set_seed(0)

    seen, spread = [("drone", "observation")], [("drone", "loc"), ("drone", "scale")]
    actor = ProbabilisticActor(
        TensorDictModule(network, seen, spread),
        in_keys=spread,
        out_keys=[env.action_key],
        distribution_class=IndependentNormal,
        return_log_prob=True,
    )
    critic = TensorDictModule(GraphNetwork(1, central=True), seen, [("drone", "state_value")])
    names = ("reward", "done", "terminated", "advantage", "value_target")
    keys = {name: ("drone", name) for name in names} | {"value": ("drone", "state_value")}
    estimate = GAE(gamma=0.99, lmbda=0.95, value_network=critic)
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False, reduction="none")
    estimate.set_keys(**keys)
    loss.set_keys(**keys, action=env.action_key)
    optimiser = torch.optim.Adam(loss.parameters(), lr=3e-3)

    frames = WORLDS * STEPS_AN_UPDATE
    collector = Collector(env, actor, frames_per_batch=frames, total_frames=frames * updates)
    for update, batch in enumerate(collector, 1):
        with torch.no_grad():
            steps = estimate(batch).reshape(-1)
        # A drone that has landed waits for its world to end, and those steps teach nothing.
        active = steps["next", "drone", "info", "active"].squeeze(-1)
        advantage = steps["drone", "advantage"]
        steps["drone", "advantage"] = (advantage - advantage[active].mean()) / advantage[
            active
        ].std()
        for _ in range(EPOCHS):
            for rows in torch.randperm(frames).chunk(MINIBATCHES):
                parts = loss(steps[rows])
                each = (parts["loss_objective"] + parts["loss_critic"]).reshape(len(rows), DRONES)
                optimiser.zero_grad()
                each[active[rows]].mean().backward()
                optimiser.step()
        returns = steps["next", "drone", "episode_reward"][steps["next", "done"].squeeze(-1)]
        if len(returns):
            print(f"update {update}: mean return {returns.mean():.3f}", flush=True)
    collector.shutdown()
    return network


def mappo(scenario: spp_env.Scenario):
    """The saved actor, as a policy factory for `spp bench` and `spp run`."""
    network = Actor()
    network.load_state_dict(torch.load(WEIGHTS))
    return torch.no_grad()(lambda observations: network.mean(torch.tensor(observations)).numpy())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=100)
    arguments = parser.parse_args()

    torch.set_num_threads(1)  # so small a network gains nothing from more, and loses on busy cores
    torch.manual_seed(0)
    torch.save(train(arguments.updates).state_dict(), WEIGHTS)
    print(spp_env.bench(KIND, [mappo, "straight"], episodes=20, drones=DRONES))
    print(f"Next: spp bench {KIND} --drones {DRONES} --policy {sys.argv[0]}:mappo --policy spp")


if __name__ == "__main__":
    main()
