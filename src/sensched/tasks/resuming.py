"""The rules for going on with a saved run.

`resume=`, a repeated sweep and `sensched.train(resume=True)` all get their settings from `resumed_config`.
"""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sensched.analysis.scoring.results import Results
from sensched.checks import InputError
from sensched.problem.scenario import Scenario
from sensched.settings.defaults import Section, preset
from sensched.settings.run_config import PROBLEM_GROUPS, RunConfig, as_plain
from sensched.storage.runs import CHECKPOINT, CONFIG, HISTORY, RESULTS, SCENARIO, Run
from sensched.storage.scenario_file import scenario_digest
from sensched.targets import TARGET, is_named, targets_in
from sensched.tasks.building.assembly import build_scenario, generators
from sensched.tasks.building.channels import build_channels
from sensched.tasks.damaged_results import is_damaged
from sensched.tasks.named_code import current_name, warn_if_changed

log = logging.getLogger(__name__)

# These made what has been learned so far, so a resumed run keeps them.
DEFINING = (*PROBLEM_GROUPS, "agent", "seed", "scenario_seed", "trainer", "callbacks")
# These did not, so it may have new ones.
ADJUSTABLE = (
    "episodes",
    "accelerator",
    "threads",
    "evaluation",
    "optimum",
    "baseline",
    "validation",
    "logger",
)
# Within the defining groups, these say only how long, how quickly or how visibly to train.
LIMITS = ("max_epochs", "max_steps", "max_time")
EXEMPT = {
    "agent": ("episodes", "compiled"),
    "trainer": (*LIMITS, "profiler", "enable_progress_bar", "enable_model_summary"),
}
# From Python these are often objects, of which a run can save no more than the class.
UNVERIFIABLE = ("trainer", "callbacks")
LATER_BASELINES = ("cost_to_go", "last_value", "on_change", "largest_error")
OUT_OF_TIME = "trainer.max_time"


class Changed(InputError):
    """A run was asked to go on with another value of a defining `setting`."""

    def __init__(self, setting: str) -> None:
        super().__init__(f"a resumed run keeps its {setting}; only {', '.join(ADJUSTABLE)} can change")
        self.setting = setting


def check_is_training(run: Run, shown_as: object) -> None:
    """Refuse a folder that holds no training. Messages call it `shown_as`."""
    if not run.has(CONFIG):
        raise InputError(f"resume: {shown_as} holds no run; for a sweep, repeat its command")
    run.refuse_triggers()
    if run.config.run is not None or (run.has(RESULTS) and not run.has(HISTORY)):
        raise InputError(f"resume: {shown_as} holds an evaluation, not a training run")


def resumed_config(run: Run, given: RunConfig, scenario: Scenario | None) -> RunConfig:
    """The settings with which `run` goes on.

    Args:
        given: with `resume=`, only what was typed counts. A sweep or a call from Python states everything.
        scenario: the one that the caller has built, or None to go on with the saved one.

    Raises:
        Changed: if the settings or the scenario differ from those that made what has been learned.
    """
    check_is_training(run, run.folder)
    saved = run.config
    from_python = given.resume is None and given.system["kind"] == "python"
    if given.resume is not None:
        compared = saved.updated(given, _typed_defining(saved, given))
        config = saved.updated(given, _typed_adjustable(given))
    else:
        # A scenario from Python has no settings, so the run keeps its own account of where it came from.
        origin = (*PROBLEM_GROUPS, "scenario_seed", "overrides") if from_python else ()
        agent = _agent_as_it_began(saved.agent, given.agent)
        compared = config = replace(given, agent=agent, **{name: saved[name] for name in origin})
    changed = [name for name in DEFINING if _defining(saved, name) != _defining(compared, name)]
    if scenario is not None and run.has(SCENARIO) and run.scenario_digest != scenario_digest(scenario):
        changed.append("scenario")
    if refused := [name for name in changed if not (from_python and name in UNVERIFIABLE)]:
        raise Changed(refused[0])
    for name in changed:
        log.warning("the run began with other settings of its %s, and config.yaml keeps only the new", name)
    return config


def resumed_scenario(run: Run, config: RunConfig) -> Scenario:
    """The user's extension and channel model are built again from their saved settings and the same draws."""
    if not run.has(SCENARIO):
        return build_scenario(config)
    saved = run.scenario_with(config.extension.get(TARGET))
    if run.has(RESULTS):
        warn_if_changed(config.extension, Results.from_dict(run.read(RESULTS)).sources)
    _, rng = generators(config)
    if is_named(config.channel):
        channels = build_channels(config.channel, saved.knowledge.sensors, rng)
        return replace(saved, channels=channels).named(saved.name)
    # A model that came from Python was saved by name alone, and says so when it is started.
    saved.training_channels.start(1, rng, None)
    return saved


def is_finished(run: Run, config: RunConfig, baselines: Section, needs_objective: bool) -> bool:
    """Whether the folder already holds what training by `config` and scoring `baselines` would leave."""
    if not run.has(RESULTS) or is_damaged(run, HISTORY):
        return False
    saved = run.config
    if run.has(HISTORY) and _would_train_further(run.read(HISTORY), saved):
        return False
    config = replace(config, baseline=_as_first_listed(config.baseline, saved.baseline))
    if any(saved[name] != config[name] for name in (*ADJUSTABLE, "trainer")):
        return False
    results = Results.from_dict(run.read(RESULTS))
    if needs_objective and results.objective is None:
        return False
    # A policy of the user's is missing from the results if an earlier command did not name it.
    return all(name in results.policies for name, options in baselines.items() if any(targets_in(options)))


def check_can_train_in(run: Run, config: RunConfig) -> None:
    """Refuse to train where that would spoil what the folder holds."""
    if run.has(RESULTS) and not run.has(CHECKPOINT):
        raise InputError(
            f"{run.folder} has no {CHECKPOINT} to go on from, and training afresh would replace "
            "its scheduler: train in a new folder, or score this one with sensched evaluate"
        )
    keeps_best = config.agent.get("keep") == "best"
    if keeps_best and run.has(CHECKPOINT) and run.config.validation != config.validation:
        raise InputError(
            "with agent.keep=best a resumed run keeps its validation, or the costs would not compare"
        )


def _typed_defining(saved: RunConfig, given: RunConfig) -> list[str]:
    names = given.typed(*DEFINING)
    if given.typed("scenario"):
        names += ["system", "channel"]
    if given.overrides.get("extension") == "own":
        # It brings no settings of the class's, so it takes none away.
        names.remove("extension")
    if given.agent.get("kind") == saved.agent.get("kind") == "own":
        # `agent=own` brings no settings of the learner's, so it takes none away.
        return [name for name in names if name != "agent"]
    return names


def _typed_adjustable(given: RunConfig) -> list[str]:
    names = given.typed(*ADJUSTABLE, "trainer")
    if "agent.compiled" in given.overrides:
        names.append("agent.compiled")
    if given.overrides.keys() & {"episodes", "agent.episodes"}:
        names += ["episodes", "trainer.max_epochs"]
    return names


def _agent_as_it_began(saved: Section, given: Section) -> Section:
    """An old run of the matching agent goes on without the settings that came after it."""
    if not saved.get("kind") == given.get("kind") == "matching":
        return given
    defaults = preset("agent", "matching")
    # One that the user has changed stays, and is then refused like any other change.
    unused = [name for name in defaults if name not in saved and given.get(name) == defaults[name]]
    agent = {name: value for name, value in given.items() if name not in unused}
    return agent | {name: saved[name] for name in ("earlier", "earlier_slots") if saved.get(name)}


def _as_first_listed(wanted: Section, saved: Section) -> Section:
    """`saved` if both stand for baseline=all, which has gained optional ones for later kinds of problem."""
    later = {name: {"optional": True} for name in LATER_BASELINES}
    with_later = saved | later | {"index": {**(saved.get("index") or {}), "optional": True}}
    return saved if "index" in saved and with_later == wanted else wanted


def _would_train_further(history: Mapping[str, Any], config: RunConfig) -> bool:
    """An old history does not say why it is short, so its episodes are counted."""
    if history["stopped_by"] is None:
        return len(history["episodes"]) < config.total_episodes
    return history["stopped_by"] == OUT_OF_TIME


def _defining(config: RunConfig, name: str) -> Any:
    value = as_plain(config[name])
    if name in EXEMPT:
        value = {key: item for key, item in value.items() if key not in EXEMPT[name]}
    return _comparable(value)


def _comparable(value: Any, key: str = "") -> Any:
    """Without the settings that are null, which mean the same as absent ones."""
    if isinstance(value, Mapping):
        items = {name: _comparable(item, name) for name, item in value.items()}
        return {name: item for name, item in items.items() if item not in (None, {})}
    return current_name(value) if key == TARGET and isinstance(value, str) else value
