"""Clone a built-in policy with DAgger, launch included, and benchmark it. Needs the train extra.

The expert flies the first round. After that the clone flies, and the expert says what it would have
done in each state that the clone reaches (Ross, Gordon and Bagnell, 2011).
"""

import argparse
import functools
import sys

import numpy as np
import torch
from torch import nn
from torch.nn import functional

import spp_env

WEIGHTS = "clone.pt"
KIND, DRONES = "crossing", 4
WORLDS, STEPS_A_ROUND, UPDATES_A_ROUND, BATCH = 32, 150, 1500, 256
FIELDS = spp_env.OBSERVATION_SLICES
# Leaving out where the drone is on the map, and the walls, helps the clone on unseen layouts.
INPUTS = np.r_[FIELDS["status"].start : FIELDS["neighbours"].stop]
READY, AIRBORNE = FIELDS["status"].start, FIELDS["status"].start + 1


def new_network() -> nn.Module:
    """From an observation to the speed, the turn rate, and the log-odds of launching."""
    return nn.Sequential(
        nn.Linear(len(INPUTS), 128), nn.ReLU(), nn.Linear(128, 128), nn.ReLU(), nn.Linear(128, 3)
    )


@torch.no_grad()
def act(network: nn.Module, observations: np.ndarray) -> np.ndarray:
    return network(torch.tensor(observations[..., INPUTS])).clamp(-1, 1).numpy()


def fit(network: nn.Module, seen: torch.Tensor, labels: torch.Tensor) -> float:
    optimiser = torch.optim.Adam(network.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 1e-2, UPDATES_A_ROUND)
    for rows in torch.randint(len(seen), (UPDATES_A_ROUND, BATCH)):
        answer, wanted = network(seen[rows]), labels[rows]
        # Launching is a yes or a no. Speed and turn rate mean nothing while the answer is no.
        flies = (wanted[:, 2] > 0).float()
        steering = functional.smooth_l1_loss(
            answer[:, :2], wanted[:, :2], reduction="none", beta=0.1
        )
        loss = (steering.sum(1) * flies).mean()
        loss += functional.binary_cross_entropy_with_logits(answer[:, 2], flies)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return loss.item()


def train(name: str, rounds: int) -> nn.Module:
    env = spp_env.vector_env(spp_env.generator(KIND, DRONES), WORLDS, action_repeat=2)
    expert, network = spp_env.make_policy(name, env), new_network()
    observations, _ = env.reset(seed=0)
    seen, labels = [], []
    for number in range(1, rounds + 1):
        for _ in range(STEPS_A_ROUND):
            advice = expert(observations)
            deciding = (observations[..., READY] > 0) | (observations[..., AIRBORNE] > 0)
            seen.append(torch.tensor(observations[deciding][:, INPUTS]))
            labels.append(torch.tensor(advice[deciding]))
            actions = advice if number == 1 else act(network, observations)
            expert.note_sent(observations, actions)
            observations, *_ = env.step(actions)
        loss = fit(network, torch.cat(seen), torch.cat(labels))
        print(f"round {number}: {sum(map(len, seen)):,} labels, loss {loss:.3f}", flush=True)
    return network


def clone(scenario: spp_env.Scenario):
    """The saved network, as a policy factory for `spp bench` and `spp run`."""
    network = new_network()
    network.load_state_dict(torch.load(WEIGHTS))
    return functools.partial(act, network)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--expert", default="ppo", help="any policy's name but a shield's")
    parser.add_argument("--rounds", type=int, default=4)
    arguments = parser.parse_args()

    torch.set_num_threads(1)  # so small a network gains nothing from more, and loses on busy cores
    torch.manual_seed(0)
    torch.save(train(arguments.expert, arguments.rounds).state_dict(), WEIGHTS)
    print(spp_env.bench(KIND, [clone, arguments.expert], episodes=50, drones=DRONES))
    print(f"Next: spp stress {KIND} --drones {DRONES} --policy {sys.argv[0]}:clone")


if __name__ == "__main__":
    main()
