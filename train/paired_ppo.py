"""PPO in one file, with the graph network and paired environments. It needs only torch.

Environments `2i` and `2i + 1` get the same arrivals, which move a return far more than the schedule
does. The actor and the critic learn from the difference within each pair, where that noise cancels.

Run it as `python train/paired_ppo.py [STEPS [SEED]]`.
"""

import sys
import time

import gymnasium as gym
import torch

import nsb_gym
from nsb_gym.models import GraphNetwork

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 400_000
SEED = int(sys.argv[2]) if len(sys.argv) > 2 else 0
ID = "NSB/Throughput-TwoHopGrid-v0"
MODES = {"action": "link_weight", "observation": "features"}

PAIRS, SLOTS = 32, 64  # in a rollout
ROLLOUTS_PER_EPISODE = 16
EPOCHS, MINIBATCHES = 2, 8
LEARNING_RATE, CLIP = 3e-3, 0.2
GAMMA, LAMBDA = 0.998, 0.9  # Serving a busy group pays off some hundred slots later.
REWARD_SCALE = 1e-3  # The critic learns best where a pair's returns differ by much less than 1.


def centred(values):
    """Take from each number the mean of its pair. A pair lies side by side."""
    pairs = values.reshape(-1, 2)
    return (pairs - pairs.mean(1, keepdim=True)).reshape(values.shape)


@torch.no_grad()
def collect(network, env, observations):
    """Return a rollout, as tensors of `(samples, 2, ...)`, and the observations that follow it."""
    steps = []
    for _ in range(SLOTS):
        seen = torch.tensor(observations)
        distribution, values = network(seen)
        actions = distribution.sample()
        observations, rewards, *_ = env.step(actions.numpy())
        rewards = REWARD_SCALE * torch.tensor(rewards).float()
        steps.append((seen, actions, distribution.log_prob(actions), values, rewards))
    seen, actions, log_probs, values, rewards = map(torch.stack, zip(*steps, strict=True))

    # An episode is only ever cut short, and only after a rollout, so every state has a next value.
    next_values = torch.cat([values[1:], network(observations)[1][None]])
    advantages = rewards + GAMMA * next_values - values
    for slot in reversed(range(SLOTS - 1)):
        advantages[slot] += GAMMA * LAMBDA * advantages[slot + 1]
    rollout = seen, actions, log_probs, centred(advantages), centred(advantages + values)
    return [part.reshape(-1, 2, *part.shape[2:]) for part in rollout], observations


def update(network, optimizer, rollout):
    for _ in range(EPOCHS):
        for pairs in torch.randperm(PAIRS * SLOTS).chunk(MINIBATCHES):
            seen, actions, log_probs, advantages, returns = (
                part[pairs].flatten(0, 1) for part in rollout
            )
            distribution, values = network(seen)
            ratios = (distribution.log_prob(actions) - log_probs).exp()
            advantages = advantages / (advantages.std() + 1e-8)
            gains = torch.min(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages)
            loss = 0.5 * (centred(values) - returns).square().mean() - gains.mean()
            optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5)
            optimizer.step()


torch.set_num_threads(1)  # The network is too small for more.
torch.manual_seed(SEED)
env = gym.make_vec(ID, 2 * PAIRS, horizon=SLOTS * ROLLOUTS_PER_EPISODE, threads=1, **MODES)
network = GraphNetwork(env)
# The critic's gradients are far below Adam's usual epsilon.
optimizer = torch.optim.Adam(network.parameters(), eps=1e-9, fused=True)

rollouts = max(STEPS // (2 * PAIRS * SLOTS), 1)
for number in range(rollouts):
    if number % ROLLOUTS_PER_EPISODE == 0:
        seeds = torch.randint(2**40, 2**62, (PAIRS,))  # far from those that `compare` uses
        observations, _ = env.reset(seed=seeds.repeat_interleave(2).tolist())
    optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - number / rollouts)
    rollout, observations = collect(network, env, observations)
    update(network, optimizer, rollout)
torch.save(network.state_dict(), "paired_ppo.pt")
print(f"Trained in {time.process_time():.0f} CPU seconds.")

# The id states its own seeds and slots. A trial of a few steps gets a short comparison.
slots = STEPS if STEPS < 50_000 else None
print(nsb_gym.compare(gym.make(ID), {"ppo": network, "nsb": "nsb"}, slots=slots))
