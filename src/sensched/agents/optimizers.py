"""The optimiser, and the schedule of its learning rate."""

from collections.abc import Mapping
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, MultiplicativeLR

from sensched.agents.settings import Settings
from sensched.checks import InputError, choice
from sensched.targets import TARGET, instantiate, is_named

# Our words for how often a schedule moves on, and Lightning's.
INTERVALS = {"update": "step", "episode": "epoch"}


def build_optimizer(module: LightningModule, settings: Settings) -> Optimizer:
    """Adam on the module's trained parameters, or the user's `agent.optimizer`."""
    parameters = [parameter for parameter in module.parameters() if parameter.requires_grad]
    rate = settings.learning_rate
    if is_named(settings.optimizer):
        optimizer = instantiate("agent.optimizer", settings.optimizer, parameters, offered={"lr": rate})
        if not hasattr(optimizer, "param_groups"):
            raise InputError("agent.optimizer must give a torch optimiser")
        return optimizer
    if settings.compiled:
        from sensched.agents.compiled.adam import quickest_adam

        return quickest_adam(parameters, rate)
    # The fused step is quicker, but under mixed precision Lightning cannot clip its gradients.
    mixed = module._trainer is not None and "mixed" in module.trainer.precision
    return torch.optim.Adam(parameters, rate, fused=not mixed)


def build_schedule(
    module: LightningModule, optimizer: Optimizer, settings: Settings, updates: int
) -> dict[str, Any]:
    """The paper's decay, or the user's `agent.lr_scheduler`, as Lightning takes it.

    `updates` have been made so far.
    """
    if is_named(settings.lr_scheduler):
        return _own_schedule(optimizer, settings.lr_scheduler)
    batches = 1 if module._trainer is None else module.trainer.accumulate_grad_batches
    return {"scheduler": _decay(optimizer, settings, updates, batches), "interval": "step"}


def _decay(optimizer: Optimizer, settings: Settings, updates: int, batches: int) -> LRScheduler:
    """It multiplies the present rate, so a change that a callback makes stays.

    The decay counts mini-batches, and the optimiser may gather several `batches` into one step.
    """

    def rate_at(step: int) -> float:
        return settings.learning_rate_at(batches * step)

    schedule = MultiplicativeLR(optimizer, lambda step: rate_at(step) / rate_at(step - 1))
    schedule.last_epoch = updates // batches
    for group in optimizer.param_groups:
        group["lr"] *= rate_at(schedule.last_epoch) / rate_at(0)
    return schedule


def _own_schedule(optimizer: Optimizer, part: Any) -> dict[str, Any]:
    options = dict(part) if isinstance(part, Mapping) else {TARGET: part}
    interval = choice("agent.lr_scheduler.interval", options.pop("interval", "update"), list(INTERVALS))
    monitor = options.pop("monitor", "episode/average_cost")
    schedule = instantiate("agent.lr_scheduler", options, optimizer)
    if not isinstance(schedule, LRScheduler):
        raise InputError("agent.lr_scheduler must give one of torch's learning rate schedulers")
    if isinstance(schedule, torch.optim.lr_scheduler.ReduceLROnPlateau):
        return {"scheduler": schedule, "interval": "epoch", "monitor": monitor, "strict": False}
    return {"scheduler": schedule, "interval": INTERVALS[interval]}
