"""Builds an agent or a learner, and the module that trains it, from the config group `agent`."""

import dataclasses
import logging
from inspect import signature
from typing import Any

import torch

from sensched.agents.compiled.perceptron import CompiledPerceptron, refuse
from sensched.agents.dqn.agent import DqnAgent
from sensched.agents.joint.agent import JointAgent
from sensched.agents.learner import Learner, is_learner
from sensched.agents.matching.agent import MatchingAgent
from sensched.agents.networks import seeded
from sensched.agents.protocol import Agent
from sensched.agents.settings import Settings, usual_episode_slots
from sensched.checks import InputError, call, choice, nearest
from sensched.problem.knowledge import Knowledge
from sensched.problem.scenario import Scenario
from sensched.settings.defaults import preset
from sensched.storage.versions import earlier_agent
from sensched.targets import TARGET, imported, instantiate, is_named
from sensched.training.episodic_module import EpisodicModule
from sensched.training.learner_module import LearnerExperience, LearnerModule, LearnerSettings
from sensched.training.module import ResumableExperience, TrainingModule

log = logging.getLogger(__name__)

AGENTS = {"dqn": DqnAgent, "matching": MatchingAgent}
# These keys of the group are not the agent's arguments.
LABELS = ("name", "kind", "episodes", "keep", "earlier", "earlier_slots", TARGET)


def build_module(scenario: Scenario, config: dict[str, Any], seed: int) -> EpisodicModule:
    """`config` is an entry of the config group `agent`."""
    if config.get("kind") == "own":
        return _learner_module(scenario, config, seed)
    if is_named(config) and is_learner(imported("agent", config[TARGET])):
        raise InputError(
            "agent._target_ names a Learner, which has none of our agents' settings: add agent=own"
        )
    return build(scenario, config, seed)


def build(scenario: Scenario, config: dict[str, Any], seed: int) -> TrainingModule:
    """The same for an `Agent`."""
    settings, own = _split(config, scenario.knowledge)
    arguments = scenario.knowledge, settings, seed
    if scenario.extension is not None and _is_matching(config):
        raise InputError("the matching agent does not see an extension: use agent=dqn_small, or your own")
    with seeded(seed):
        if is_named(config):
            agent = _own_agent(config[TARGET], arguments, own)
        elif config.get("earlier"):
            agent = instantiate("agent", earlier_agent(), *arguments, offered=own)
        else:
            agent = _built_in_agent(choice("agent.kind", config["kind"], list(AGENTS)), arguments, own)
        module = TrainingModule(ResumableExperience(scenario, agent, seed))
    if settings.compiled and not isinstance(agent.network, CompiledPerceptron):
        refuse("a network of your own")
    # The user's own are tried now, before anything has been written.
    if is_named(settings.optimizer) or is_named(settings.lr_scheduler):
        module.configure_optimizers()
    if is_named(settings.replay_memory) or is_named(settings.exploration_rule):
        module.experience_state()
    return module


def _is_matching(config: dict[str, Any]) -> bool:
    if not is_named(config):
        return config["kind"] == "matching"
    return MatchingAgent in getattr(imported("agent", config[TARGET]), "__mro__", ())


def _learner_module(scenario: Scenario, config: dict[str, Any], seed: int) -> LearnerModule:
    if not is_named(config):
        raise InputError("agent=own needs your class, as in agent._target_=my_module.MyLearner")
    learner_class = imported("agent", config[TARGET])
    if Agent in getattr(learner_class, "__mro__", ()):
        raise InputError(
            "agent=own is for a Learner; for an Agent, choose the settings of one such as agent=dqn"
        )
    options = {key: value for key, value in config.items() if key not in LABELS}
    settings = LearnerSettings(options.pop("episode_slots", None), options.pop("slots_per_step", None))
    for name in signature(learner_class).parameters.keys() & set(LABELS):
        log.warning(
            "agent.%s is a setting of ours, and never reaches your learner: rename its argument", name
        )
    part = options | {TARGET: config[TARGET]}
    offered = {"episode_slots": settings.episode_slots}

    def build_learner() -> Learner:
        learner = instantiate("agent", part, scenario.knowledge, seed, offered=offered)
        _check_methods(learner)
        return learner

    module = LearnerModule(LearnerExperience(scenario, build_learner, settings, seed))
    # A state that cannot be saved is refused now, before anything has been written.
    module.snapshot()
    return module


def _check_methods(learner: Any) -> None:
    def lacks(name: str) -> bool:
        return getattr(type(learner), name, None) in (None, getattr(Learner, name))

    needed = ["act", "learn", "policy"]
    if not lacks("state_dict"):
        needed.append("load_state_dict")
    if missing := [name for name in needed if lacks(name)]:
        raise InputError(f"{type(learner).__name__} has no method {missing[0]}; see help(sensched.Learner)")


def _split(config: dict[str, Any], knowledge: Knowledge) -> tuple[Settings, dict[str, Any]]:
    """The settings that all agents share, and the arguments of this one alone."""
    own = {key: value for key, value in config.items() if key not in LABELS}
    shared: dict[str, Any] = {}
    for field in dataclasses.fields(Settings):
        # A missing setting becomes None, which its check then refuses by name.
        if field.name in own or field.default is dataclasses.MISSING:
            shared[field.name] = own.pop(field.name, None)
    if shared["episode_slots"] is None:
        # An old run goes on with episodes of the length that it began with.
        shared["episode_slots"] = usual_episode_slots(knowledge, **config.get("earlier_slots", {}))
    return Settings(**shared), own


def _built_in_agent(kind: str, arguments: tuple[Knowledge, Settings, int], own: dict[str, Any]) -> Agent:
    """The default kind has two classes. The settings that only the other one takes are left out."""
    chosen: Any = AGENTS[kind]
    if chosen is MatchingAgent:
        chosen, other = (
            (MatchingAgent, JointAgent) if arguments[0].one_sensor_each else (JointAgent, MatchingAgent)
        )
        of_other = signature(other).parameters.keys() - signature(chosen).parameters.keys()
        _warn_of_unused(own, of_other)
        if chosen is JointAgent:
            _warn_of_unused({"hidden": list(arguments[1].hidden)}, {"hidden"})
        own = {name: value for name, value in own.items() if name not in of_other}
    _check_spelling(own.keys() - signature(chosen).parameters.keys(), kind)
    return call("agent", chosen, *arguments, **own)


def _check_spelling(unknown: set[str], kind: str) -> None:
    for name in sorted(unknown):
        if near := nearest(name, preset("agent", kind)):
            raise InputError(f"there is no setting agent.{name}; did you mean agent.{near}?")


def _warn_of_unused(own: dict[str, Any], unused: set[str]) -> None:
    defaults = preset("agent", "matching")
    for name in sorted(unused & own.keys()):
        if own[name] != defaults[name]:
            log.warning("agent.%s has no effect on this kind of problem; see conf/agent/matching.yaml", name)


def _own_agent(target: Any, arguments: tuple[Knowledge, Settings, int], own: dict[str, Any]) -> Agent:
    """It gets every setting that the user added, and those of the built-in agents that it takes."""
    built_in = {name for kind in AGENTS for name in preset("agent", kind)}
    offered = {name: value for name, value in own.items() if name in built_in}
    added = {name: value for name, value in own.items() if name not in built_in}
    agent = instantiate("agent", added | {TARGET: target}, *arguments, offered=offered)
    has_network = isinstance(getattr(agent, "network", None), torch.nn.Module)
    if Agent not in type(agent).__mro__ or not has_network:
        raise InputError(
            "agent._target_ must inherit from sensched.agents.protocol.Agent, and set self.network; "
            "for any other algorithm, write a sensched.Learner"
        )
    agent.settings = getattr(agent, "settings", arguments[1])
    return agent
