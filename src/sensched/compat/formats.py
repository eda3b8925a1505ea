"""Brings the files of earlier releases up to date, one version at a time."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np

from sensched.agents.dqn.encoding import COST_CEILING
from sensched.compat.old_matching.dispatch import EarlierDqnPolicy
from sensched.compat.old_matching.policy import MatchingPolicy, WorthPolicy
from sensched.settings.defaults import default, kind_defaults, preset
from sensched.storage.versions import FORMATS, Kind
from sensched.targets import is_named

log = logging.getLogger(__name__)

Document = dict[str, Any]

# The settings with which the matching agent works as it did in format 4.
MECHANISMS_4 = {"sounding_slots": 0, "across_gaps": False, "lookahead_trust": 0.9}


def upgrade(kind: Kind, document: Document, **context: Any) -> Document:
    for version in range(document.get("format", 1) + 1, FORMATS[kind] + 1):
        document = STEPS[kind, version](document, **context) | {"format": version}
    return document


def _config_2(config: Document) -> Document:
    """The settings that came later get the values that change nothing."""
    config = {name: default(name) for name in ("radio", "validation", "trainer", "callbacks")} | config
    for group in ("system", "channel", "agent"):
        config[group] = kind_defaults(group, config[group].get("kind")) | config[group]
    on_new_channels = any(name.startswith("channel") for name in config["overrides"])
    if config["run"] is not None and on_new_channels:
        # Such an evaluation did not say on which channels its scheduler was trained.
        config["trained_on"] = {"scenario": "unknown"}
    return config | {"logger": preset("logger")}


def _config_3(config: Document) -> Document:
    later = {"compiled": False, "lr_scheduler": {"_target_": None}}
    return config | {"agent": later | config["agent"]}


def _config_4(config: Document) -> Document:
    """The matching agent learned its worths from nothing, with a network of another shape."""
    if config["agent"].get("kind") != "matching":
        return config
    agent = config["agent"] | {"earlier_slots": {"many": 1500, "idling": 500}}
    return config | {"agent": agent if is_named(agent) else agent | {"earlier": True}}


def _config_5(config: Document) -> Document:
    """A run of the matching agent goes on without the mechanisms that came later."""
    agent = config["agent"]
    if agent.get("kind") != "matching" or agent.get("earlier"):
        return config
    return config | {"agent": MECHANISMS_4 | {"earlier_slots": {"idling": 500}} | agent}


def _config_6(config: Document) -> Document:
    """The radio had no settings for real networks."""
    return config | {"radio": default("radio") | config["radio"]}


def _config_7(config: Document) -> Document:
    """The last network was kept, and neither the memory nor the exploration could be replaced."""
    later = {"replay_memory": {"_target_": None}, "exploration_rule": {"_target_": None}, "keep": "last"}
    return {"scenario": None} | config | {"agent": later | config["agent"]}


def _history_2(history: Document) -> Document:
    return history | {"validation": []}


def _history_3(history: Document) -> Document:
    return history | {"stopped_by": None}


def _history_4(history: Document) -> Document:
    return history | {"kept_episode": None}


def _checkpoint_2(checkpoint: Document) -> Document:
    return checkpoint | {"validation": [], "stopped": None, "torch_rng": None}


def _checkpoint_3(checkpoint: Document) -> Document:
    """The optimiser held the rate of the last update, and now holds that of the next."""
    [optimizer] = checkpoint["optimizer_states"]
    groups = optimizer["param_groups"]
    next_rate = checkpoint["history"][-1]["learning_rate"]
    decay = next_rate / groups[0]["lr"] if groups[0]["lr"] else 1
    for group in groups:
        group["lr"] *= decay
    if not checkpoint["loops"]["fit_loop"]["epoch_loop.batch_progress"]["is_last_batch"]:
        log.warning("an earlier sensched stopped this run within an episode, and that episode stays short")
    # A time limit was taken for early stopping, after which no run goes on.
    if "Timer" in checkpoint["callbacks"]:
        return checkpoint | {"stopped": None}
    return checkpoint


def _checkpoint_5(checkpoint: Document) -> Document:
    """The matching agent did not sound the links, so it has no slots of that left."""
    experience = checkpoint["experience"]
    if "start" not in experience["agent"]:
        return checkpoint
    agent = experience["agent"] | {"sounding": {"slots_left": np.zeros(1, int)}}
    return checkpoint | {"experience": experience | {"agent": agent}}


def _checkpoint_7(checkpoint: Document) -> Document:
    return checkpoint | {"experience": with_slot_count(checkpoint["experience"])}


def with_slot_count(experience: Document) -> Document:
    """The replay memory counted the slots, and exploration had no state."""
    return {"slots": experience["replay"]["added"], "exploration": {}} | experience


def _scheduler_2(header: Document) -> Document:
    """Its lookahead went one slot ahead, and had all the weight."""
    later = {"activations": None, "trusted_cost": COST_CEILING, "log_unit": 0.0}
    settings = later | header["settings"]
    return header | {"settings": settings, "radio": {}, "per_link": False, "sensor_labels": None}


def _scheduler_3(header: Document) -> Document:
    """A lookahead of true, in place of a weight, marked one that never goes further than a slot."""
    settings = header["settings"]
    return header | {"settings": settings | {"deep_lookahead": settings.get("lookahead") is not True}}


def _scheduler_4(header: Document) -> Document:
    """Under a price or a budget, a gateway spared a DQN's dead sensors with other prices and curiosity."""
    idles = any(header["radio"].get(name) is not None for name in ("price", "budget"))
    return header | {"kind": "earlier_dqn"} if header["kind"] == "dqn" and idles else header


def _scheduler_5(header: Document) -> Document:
    if header["kind"] != "worths":
        return header
    settings = header["settings"]
    return header | {"settings": settings | {"mechanisms": MECHANISMS_4 | settings["mechanisms"]}}


def _scheduler_7(header: Document) -> Document:
    return header | {"hops": None}


def _state_2(state: Document, start: Document) -> Document:
    """It kept no watch on dead sensors, and no guess of outcomes that were not seen."""
    watch = ("strain", "suspicion", "interval", "wait", "misses", "sender", "troubled", "mean", "count")
    added = {name: start[name].copy() for name in (*watch, "guess") if name in start}
    return state | {"arrays": added | state["arrays"]}


def _state_3(state: Document, start: Document) -> Document:
    """It did not count how often each channel was tried, and how often it worked."""
    added = {name: start[name].copy() for name in ("tried", "worked") if name in start}
    return state | {"arrays": added | state["arrays"]}


def _state_4(state: Document, start: Document) -> Document:
    """It did not tell a channel that was passed over from one that was idle with all the others."""
    arrays = state["arrays"]
    added = {"passed_over": arrays["idle"].copy()} if "passed_over" in start else {}
    return state | {"arrays": added | arrays}


def _state_7(state: Document, start: Document) -> Document:
    """Under a budget, the whole reserve of credit was due from the first slot on."""
    added = {"reserve_due": np.ones((1, 1))} if "reserve_due" in start else {}
    return state | {"arrays": added | state["arrays"]}


def _unchanged(document: Document, **context: Any) -> Document:
    """Only the files of new runs differ."""
    return document


def earlier_matching_agent() -> Any:
    # It loads torch, which a gateway does without.
    from sensched.compat.old_matching.agent import MatchingAgent

    return MatchingAgent


EARLIER_POLICIES: dict[str, tuple[Any, ...]] = {
    "matching": (WorthPolicy, MatchingPolicy),
    "earlier_dqn": (EarlierDqnPolicy,),
}
STEPS: dict[tuple[Kind, int], Callable[..., Document]] = {
    ("config", 2): _config_2,
    ("config", 3): _config_3,
    ("config", 4): _config_4,
    ("config", 5): _config_5,
    ("config", 6): _config_6,
    ("config", 7): _config_7,
    ("history", 2): _history_2,
    ("history", 3): _history_3,
    ("history", 4): _history_4,
    ("checkpoint", 2): _checkpoint_2,
    ("checkpoint", 3): _checkpoint_3,
    ("checkpoint", 4): _unchanged,
    ("checkpoint", 5): _checkpoint_5,
    ("checkpoint", 6): _unchanged,
    ("checkpoint", 7): _checkpoint_7,
    ("scheduler", 2): _scheduler_2,
    ("scheduler", 3): _scheduler_3,
    ("scheduler", 4): _scheduler_4,
    ("scheduler", 5): _scheduler_5,
    ("scheduler", 6): _unchanged,
    ("scheduler", 7): _scheduler_7,
    ("state", 2): _state_2,
    ("state", 3): _state_3,
    ("state", 4): _state_4,
    ("state", 5): _unchanged,
    ("state", 6): _unchanged,
    ("state", 7): _state_7,
}
