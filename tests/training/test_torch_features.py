"""What a user adds through torch or Lightning takes effect."""

import copy
import logging
import types

import numpy as np
import pytest
import torch
from helpers import BRIEF, run
from lightning.pytorch.callbacks import LambdaCallback, ModelPruning, StochasticWeightAveraging
from lightning.pytorch.loggers import WandbLogger
from torch import nn
from torch.nn.utils import prune
from torch.optim import lr_scheduler

import sensched
from sensched import InputError, load_scenario
from sensched.agents.dqn.agent import DqnAgent
from sensched.agents.networks import infer
from sensched.commands.cli import main
from sensched.settings.defaults import preset
from sensched.training.building import build
from sensched.training.fitting import Extras, fit

SMALL = {"hidden": [8], "episode_slots": 10, "sync_every": 4}


def module_of(**settings):
    return build(load_scenario("tiny_2x1"), preset("agent", "dqn_small") | SMALL | settings, 0)


def weights(network):
    return nn.utils.parameters_to_vector(network.parameters()).detach().clone()


def train(episodes=2, **settings):
    return sensched.train("tiny_2x1", "dqn_small", episodes, **SMALL | settings)


def rates(trained):
    return [row["learning_rate"] for row in trained.history]


class Penalised(DqnAgent):
    """Its loss is the squared gradient of Q by the last weights, and nothing else."""

    def loss(self, predictions, targets):
        [gradient] = torch.autograd.grad(predictions.sum(), self.network[2].weight, create_graph=True)
        return gradient.square().sum() + 0 * predictions.sum()


def test_a_gradient_penalty_has_its_gradient():
    module = module_of(_target_=Penalised)
    batch = next(iter(module.experience))
    module.training_step(batch, 0).backward()
    # The batch repeats one row 64 times, so the penalty is 64^2 times the squares of the hidden units.
    hidden = module.online[:2](torch.from_numpy(batch["state"][0])).detach()
    assert hidden.max() > 0
    torch.testing.assert_close(module.online[0].bias.grad, 2 * 64**2 * hidden)


def test_a_backward_pre_hook_is_called():
    module = module_of()
    before = weights(module.online)
    module.online[2].register_full_backward_pre_hook(lambda _, gradients: (0 * gradients[0],))
    fit(module, 1)
    assert weights(module.online).equal(before)


def test_a_global_hook_is_called():
    module = module_of()
    seen = set()
    with nn.modules.module.register_module_forward_hook(lambda layer, *_: seen.add(layer)):
        fit(module, 1)
    assert seen >= {*module.online, *module.target}


def test_a_replaced_forward_is_trained_and_exported():
    module = module_of()
    module.online[1].forward = torch.sin
    batch = next(iter(module.experience))
    first, _, last = module.online
    expected = last(first(torch.from_numpy(batch["state"])).sin()).detach()
    torch.testing.assert_close(module.agent.predictions(batch), expected[:, batch["action"][0]])
    np.testing.assert_allclose(module.agent.policy().network(batch["state"]), expected, rtol=1e-5)


def test_a_network_whose_copy_would_share_its_weights_is_refused():
    def network(inputs, outputs):
        layers = nn.Sequential(nn.Linear(inputs, outputs))
        layers.forward = lambda rows: 2 * layers[0](rows)
        return layers

    with pytest.raises(InputError, match="cannot have a target network"):
        train(network=network)


def test_the_learning_rate_of_each_update_is_the_papers():
    used = []
    watch = LambdaCallback(
        on_before_optimizer_step=lambda _, __, adam: used.append(adam.param_groups[0]["lr"])
    )
    module = module_of(learning_rate=0.01, learning_rate_decay=0.1)
    for _ in range(2):
        fit(module, 1, extras=Extras(callbacks=[watch]))
    assert used == pytest.approx([0.01 / (1 + 0.1 * update) for update in range(20)])


def test_a_callback_can_set_the_learning_rate():
    module = module_of()
    before = weights(module.online)
    freeze = LambdaCallback(
        on_train_start=lambda trainer, _: trainer.optimizers[0].param_groups[0].update(lr=0)
    )
    fit(module, 2, extras=Extras(callbacks=[freeze]))
    assert weights(module.online).equal(before) and rates(module) == [0, 0]


def test_weight_averaging_sets_the_rate_and_the_last_weights(tmp_path):
    def averaging():
        return StochasticWeightAveraging(0.05, swa_epoch_start=2, annealing_epochs=1, device=None)

    module = module_of()
    starts = []
    watch = LambdaCallback(on_train_epoch_start=lambda *_: starts.append(weights(module.online)))
    fit(module, 4, tmp_path / "last.ckpt", extras=Extras(callbacks=[watch, averaging()]))
    assert rates(module)[1:] == pytest.approx([0.05] * 3)
    torch.testing.assert_close(weights(module.online), torch.stack(starts[1:]).mean(0))
    reopened = module_of()
    fit(reopened, 4, tmp_path / "last.ckpt", extras=Extras(callbacks=[averaging()]))
    assert weights(reopened.online).equal(weights(module.online))


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ({"_target_": lr_scheduler.StepLR, "step_size": 10, "gamma": 0.5}, [1 / 2, 1 / 4, 1 / 8]),
        (
            {"_target_": lr_scheduler.ExponentialLR, "gamma": 0.5, "interval": "episode"},
            [1 / 2, 1 / 4, 1 / 8],
        ),
        (
            {"_target_": lr_scheduler.ReduceLROnPlateau, "patience": 0, "threshold": 0.99, "factor": 0.5},
            [1, 1, 1 / 2],
        ),
    ],
)
def test_an_own_schedule_is_followed_also_across_a_resume(schedule, expected, tmp_path):
    for episodes in (1, 2, 3):
        module = module_of(lr_scheduler=schedule, learning_rate=1e-3)
        fit(module, episodes, tmp_path / "last.ckpt")
    assert rates(module) == pytest.approx(1e-3 * np.array(expected))


def test_mixed_precision_with_clipping():
    moved = []
    for clip in (1e-12, 1e3):
        module = module_of()
        before = weights(module.online)
        fit(module, 1, extras=Extras({"precision": "bf16-mixed", "gradient_clip_val": clip}))
        moved.append((weights(module.online) - before).norm())
    assert 0 < moved[0] < 0.01 * moved[1]


@pytest.mark.parametrize("permanent", [True, False])
def test_pruning_reaches_the_scheduler(permanent):
    pruning = ModelPruning(
        "l1_unstructured", amount=0.5, use_global_unstructured=False, make_pruning_permanent=permanent
    )
    trained = train(callbacks=[pruning], validation={"every": 1})
    first_weights, _ = trained.policy.layers[0]
    assert (first_weights == 0).mean() == 0.75


def test_the_target_follows_an_online_network_that_is_pruned_alone():
    module = module_of(sync_every=5)
    prune.l1_unstructured(module.online[0], "weight", 0.5)
    fit(module, 1)
    rows = torch.ones(1, 5)
    assert module.target(rows).equal(module.online(rows))


def test_the_profiler_is_heard_and_the_log_level_stays(caplog):
    logger = logging.getLogger("lightning.pytorch")
    before = logger.level, copy.copy(logger.filters)
    logger.addHandler(caplog.handler)
    try:
        train(1, trainer={"profiler": "simple"})
    finally:
        logger.removeHandler(caplog.handler)
    assert {message.partition("\n")[0] for message in caplog.messages} == {"FIT Profiler Report"}
    assert (logger.level, logger.filters) == before


class OfflineWandb(WandbLogger):
    """As in W&B itself, a new logger joins the run that is open."""

    runs = []  # noqa: RUF012
    name = version = save_dir = ""

    def __init__(self):
        if not self.runs or self.runs[-1].finished:
            opened = types.SimpleNamespace(finished=False, seeds=[])
            opened.finish = lambda exit_code: setattr(opened, "finished", exit_code == 0)
            self.runs.append(opened)

    @property
    def experiment(self):
        return self.runs[-1]

    def log_hyperparams(self, settings):
        self.experiment.seeds += [settings["seed"]] if settings else []

    def log_metrics(self, *_, **__):
        pass

    finalize = after_save_checkpoint = log_metrics


@pytest.mark.slow
def test_each_job_of_a_sweep_has_its_own_wandb_run(monkeypatch):
    monkeypatch.setattr("lightning.pytorch.loggers.WandbLogger", OfflineWandb)
    logger = "logger._target_=lightning.pytorch.loggers.WandbLogger"
    main(["train", "-m", "seed=3,4", *BRIEF, "baseline=none", logger])
    assert [(one.seeds, one.finished) for one in OfflineWandb.runs] == [([3], True), ([4], True)]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("agent.lr_scheduler._target_=torch.optim.lr_scheduler.StepLR", "agent.lr_scheduler: .*step_size"),
        ("agent.lr_scheduler._target_=copy.copy", "must give one of torch's"),
        ("trainer.max_time=5", "trainer.max_time must be a duration"),
        ("trainer.max_steps=soon", "trainer.max_steps must be a whole number"),
    ],
)
def test_a_bad_schedule_or_limit_is_named(setting, message, tmp_path):
    with pytest.raises(SystemExit, match=message):
        run("train", tmp_path / "run", *BRIEF, "baseline=none", setting)
    assert not (tmp_path / "run").exists()


def test_a_plateau_counts_each_validation_once():
    schedule = {"_target_": lr_scheduler.ReduceLROnPlateau, "monitor": "validation/average_cost"}
    schedule |= {"patience": 0, "threshold": 0.99, "factor": 0.5}
    trained = train(7, lr_scheduler=schedule, learning_rate=1e-3, validation={"every": 3})
    assert rates(trained) == [1e-3] * 6 + [5e-4]


def test_the_decay_counts_mini_batches_when_gradients_are_gathered():
    trained = train(learning_rate=1e-3, learning_rate_decay=0.1, trainer={"accumulate_grad_batches": 5})
    assert rates(trained) == pytest.approx([1e-3 / 2, 1e-3 / 3])


def test_a_layer_with_its_own_modes_is_quiet_when_the_agent_acts():
    class Noisy(nn.Linear):
        spread = 1.0

        def train(self, mode=True):
            self.spread = float(mode)
            return super().train(mode)

        def forward(self, inputs):
            return super().forward(inputs) + self.spread * torch.randn(1)

    network = nn.Sequential(Noisy(1, 1), nn.Dropout().eval())
    inputs = np.ones((1, 1), np.float32)
    assert infer(network, inputs, "float32") == infer(network, inputs, "float32")
    assert (network[0].spread, network[1].training) == (1.0, False)
