"""Finds out whether a user's `state_dict` holds all that training has changed."""

import logging
import random
from typing import Any

import numpy as np
import torch

from sensched.agents.networks import seeded
from sensched.checks import some
from sensched.problem.channels.protocol import Layout
from sensched.scheduling.rollouts import play
from sensched.training.episodic_module import EpisodicModule
from sensched.training.export import CHECK_STREAM, CHECKED_SLOTS
from sensched.training.module import TrainingModule
from sensched.training.plain_state import is_packable, packed

log = logging.getLogger(__name__)

CHECKED_ROLLOUTS = 4


def fault_in_state(trained: EpisodicModule, untrained: EpisodicModule) -> str | None:
    """Give the `trained` module's snapshot to one that was built anew. Says why that then decides otherwise.

    If it decides alike but differs in other ways, as in its generator, that gets only a warning.
    """
    try:
        untrained.restore(trained.snapshot())
        left_out = _unlike(getattr(trained, "learner", None), getattr(untrained, "learner", None))
        decides_alike = np.array_equal(_actions(trained), _actions(untrained))
    # The user's code may raise anything, and that must not cost them the training.
    except Exception as error:
        return f"once its state_dict is loaded, the agent fails with {error!r}"
    if not decides_alike:
        return "once its state_dict is loaded, the agent decides otherwise, so that leaves something out"
    _warn_of(left_out, "state_dict")
    return None


def check_own_parts(trained: TrainingModule, untrained: TrainingModule) -> None:
    """Warn if a user's replay memory or rule of exploration does not come back whole from a checkpoint."""
    untrained.load_experience_state(trained.experience_state())
    restored = untrained.own_objects()
    for setting, part in trained.own_objects().items():
        left_out = [name for name in _unlike(part, restored[setting]) if name != "self.drawn"]
        _warn_of(left_out, f"the state_dict of agent.{setting}")


def _warn_of(left_out: list[str], what: str) -> None:
    if left_out:
        log.warning(
            "%s leaves out %s. If training depends on that, a resumed run will differ", what, some(left_out)
        )


def _actions(module: EpisodicModule) -> np.ndarray:
    scenario = module.experience.scenario
    layout = Layout(scenario.training_channels.scattered(), CHECKED_ROLLOUTS, 0, CHECKED_SLOTS)
    with seeded(0), np.errstate(over="ignore"):
        slots = play(scenario, module.present_policy(), layout, 0, CHECK_STREAM)
        return np.array([action for _, action, _, _ in slots])


def _unlike(trained: Any, restored: Any) -> list[str]:
    """The attributes in which two objects differ. One that starts as None is taken for a passing note."""
    own = getattr(trained, "__dict__", {})
    others = getattr(restored, "__dict__", {})
    compared = [name for name in own if others.get(name) is not None]
    return [f"self.{name}" for name in compared if _outline(own[name]) != _outline(others[name])]


def _outline(value: Any) -> str | None:
    """Text that differs if the value does, or None if there is no telling."""
    if isinstance(value, np.random.Generator):
        value = value.bit_generator.state
    elif isinstance(value, random.Random):
        value = value.getstate()
    elif isinstance(value, np.random.RandomState | torch.Generator):
        value = value.get_state()
    elif isinstance(value, torch.nn.Module | torch.optim.Optimizer):
        value = value.state_dict()
    return repr(packed(value, "")) if is_packable(value) else None
