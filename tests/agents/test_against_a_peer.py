"""From the same weights and mini-batches, the paper's agent learns what Stable-Baselines3's DQN does."""

import copy
import math

import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback
from stable_baselines3 import DQN
from stable_baselines3.common.type_aliases import ReplayBufferSamples

import sensched
from sensched.gym.environment import SchedulingEnv

WIDTHS = [64, 64]
UPDATES = 400


def peer_with(weights):
    """The paper's settings, written out anew."""
    peer = DQN(
        "MlpPolicy",
        SchedulingEnv(sensched.load_scenario("set_06")),
        learning_rate=1e-4,
        buffer_size=1,
        gamma=0.95,
        target_update_interval=100,
        max_grad_norm=math.inf,
        policy_kwargs={"net_arch": WIDTHS},
        device="cpu",
    )
    for network in (peer.q_net, peer.q_net_target):
        network.q_net.load_state_dict(weights)
    peer.lr_schedule = lambda _: 1e-4 / (1 + 0.001 * peer._n_updates)
    peer._setup_learn(UPDATES)
    return peer


@pytest.mark.parametrize("compiled", [False, True])
def test_both_end_with_the_same_network(compiled, monkeypatch):
    first = []
    batches = []
    last = []
    watching = LambdaCallback(
        on_train_start=lambda _, module: first.append(copy.deepcopy(module.online.state_dict())),
        on_train_batch_start=lambda _, __, batch, ___: batches.append(batch),
        on_train_end=lambda _, module: last.append(module.online.state_dict()),
    )
    settings = {"hidden": WIDTHS, "episode_slots": UPDATES // 2, "compiled": compiled}
    sensched.train("set_06", "dqn", 2, callbacks=[watching], validation={"every": 0}, **settings)

    # The peer's Huber loss has no setting.
    monkeypatch.setattr(torch.nn.functional, "smooth_l1_loss", torch.nn.functional.mse_loss)
    peer = peer_with(*first)
    for batch in batches:
        state, action, reward, next_state = map(torch.from_numpy, batch.values())
        sample = ReplayBufferSamples(state, action[:, None], next_state, torch.zeros(32, 1), reward[:, None])
        peer.replay_buffer.sample = lambda *_, sample=sample, **__: sample
        peer.train(gradient_steps=1)
        peer._on_step()
    for name, theirs in peer.q_net.q_net.state_dict().items():
        moved = (theirs - first[0][name]).norm()
        assert (last[0][name] - theirs).norm() < 1e-3 * moved
