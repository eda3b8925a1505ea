"""The rules for going on with a saved run. Python, the command line and sweeps all follow them."""

import pkgutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from sensched.agents.settings import AGENT_PARTS
from sensched.checks import InputError
from sensched.problem.scenario import Scenario
from sensched.settings.defaults import preset
from sensched.settings.recipe import Recipe
from sensched.settings.run_config import RunConfig, Section
from sensched.storage.runs import CHECKPOINT, CONFIG, HISTORY, RESULTS, SCENARIO, Run
from sensched.storage.scenario_file import scenario_digest
from sensched.targets import TARGET, name_of

# These made what has been learned so far, so a resumed run keeps them.
DEFINING = ("system", "channel", "radio", "agent", "seed", "scenario_seed", "trainer", "callbacks")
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
LATER_BASELINES = ("cost_to_go", "last_value")
OUT_OF_TIME = "trainer.max_time"


def saved_training(run: Run, shown_as: object) -> RunConfig:
    """The config of the training in this folder. Messages call the folder `shown_as`."""
    if not run.has(CONFIG):
        raise InputError(f"resume: {shown_as} holds no run; for a sweep, repeat its command")
    saved = RunConfig.from_dict(run.read(CONFIG))
    if saved.run is not None or (run.has(RESULTS) and not run.has(HISTORY)):
        raise InputError(f"resume: {shown_as} holds an evaluation, not a training run")
    return saved


def with_saved_agent(saved: RunConfig, wanted: RunConfig) -> RunConfig:
    """A run goes on with the agent that it began with, and so without settings that came after it."""
    if not saved.agent.get("kind") == wanted.agent.get("kind") == "matching":
        return wanted
    defaults = preset("agent", "matching")
    # One that the user has changed stays, and is then refused like any other change.
    unused = [
        name for name in defaults if name not in saved.agent and wanted.agent.get(name) == defaults[name]
    ]
    agent = {name: value for name, value in wanted.agent.items() if name not in unused}
    agent |= {name: saved.agent[name] for name in ("earlier", "earlier_slots") if saved.agent.get(name)}
    return replace(wanted, agent=agent)


def changes(run: Run, saved: RunConfig, wanted: RunConfig, scenario: Scenario | None = None) -> list[str]:
    """The defining groups in which `wanted` differs from `saved`, and "scenario" if `scenario` does."""
    changed = [name for name in DEFINING if _defining(saved, name) != _defining(wanted, name)]
    if scenario is not None and run.has(SCENARIO) and run.scenario_digest != scenario_digest(scenario):
        changed.append("scenario")
    return changed


def refuse_changes(changed: list[str]) -> None:
    if changed:
        raise InputError(f"a resumed run keeps its {changed[0]}; only {', '.join(ADJUSTABLE)} can change")


def check_has_checkpoint(run: Run) -> None:
    if run.has(RESULTS) and not run.has(CHECKPOINT):
        raise InputError(
            f"{run.folder} has no {CHECKPOINT} to go on from, and training afresh would replace "
            "its scheduler: train in a new folder, or score this one with sensched evaluate"
        )


def check_validation_stays(run: Run, wanted: RunConfig) -> None:
    keeps_best = wanted.agent.get("keep") == "best"
    if keeps_best and run.has(CHECKPOINT) and run.read(CONFIG)["validation"] != wanted.validation:
        raise InputError(
            "with agent.keep=best a resumed run keeps its validation, or the costs would not compare"
        )


def is_finished(run: Run, wanted: RunConfig) -> bool:
    """Whether the folder already holds what training by `wanted` would leave."""
    if not run.has(RESULTS):
        return False
    saved = RunConfig.from_dict(run.read(CONFIG))
    if run.has(HISTORY) and _can_go_on(run.read(HISTORY), saved):
        return False
    wanted = replace(wanted, baseline=_as_first_listed(wanted.baseline, saved.baseline))
    return all(getattr(saved, name) == getattr(wanted, name) for name in (*ADJUSTABLE, "trainer"))


def _as_first_listed(wanted: Section, saved: Section) -> Section:
    """`saved` if both stand for baseline=all, which has gained optional ones for later kinds of problem."""
    later = {name: {"optional": True} for name in LATER_BASELINES}
    with_later = saved | later | {"index": {**(saved.get("index") or {}), "optional": True}}
    return saved if "index" in saved and with_later == wanted else wanted


def _can_go_on(history: Mapping[str, Any], config: RunConfig) -> bool:
    """Whether the same settings would train further. An old history does not say why it is short."""
    if history["stopped_by"] is None:
        return len(history["episodes"]) < Recipe.from_config(config.to_dict()).episodes
    return history["stopped_by"] == OUT_OF_TIME


def current_name(target: str) -> str:
    """A dotted name as it is written today, since ours may have moved. A user's is never imported."""
    if target.startswith("sensched."):
        with suppress(ImportError, AttributeError, ValueError):
            return name_of(pkgutil.resolve_name(target))
    return target


def with_targets(agent: Section) -> Section:
    """A part may be named without the key `_target_`. This puts it in, for `targets_in` to find."""
    if agent.get("kind") == "own":
        return agent
    bare = [part for part in AGENT_PARTS if isinstance(agent.get(part), str)]
    return agent | {part: {TARGET: agent[part]} for part in bare}


def _defining(config: RunConfig, name: str) -> Any:
    value = getattr(config, name)
    if name in EXEMPT:
        value = {key: item for key, item in value.items() if key not in EXEMPT[name]}
    return _comparable(value)


def _comparable(value: Any, key: str = "") -> Any:
    """Without the settings that are null, which mean the same as absent ones."""
    if isinstance(value, Mapping):
        items = {name: _comparable(item, name) for name, item in value.items()}
        return {name: item for name, item in items.items() if item not in (None, {})}
    return current_name(value) if key == TARGET and isinstance(value, str) else value
