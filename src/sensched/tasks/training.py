"""`sensched.train`: trains an agent and, given a folder, scores it and leaves a whole run there."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from sensched import compat
from sensched.agents.learner import is_learner
from sensched.analysis.progress import Progress, silent
from sensched.checks import InputError
from sensched.problem.scenario import Scenario
from sensched.settings.defaults import Baselines, baseline_settings, default, overridden, preset
from sensched.settings.plain_data import as_plain
from sensched.settings.run_config import RunConfig, Section
from sensched.storage.runs import RUN_FILES, Run
from sensched.storage.scenario_file import as_scenario
from sensched.targets import TARGET
from sensched.tasks import resuming
from sensched.tasks.threads import on_threads
from sensched.tasks.trained_run import TrainedRun
from sensched.tasks.training_runs import train_in_folder, train_in_memory

log = logging.getLogger(__name__)

# From Python these are often objects, of which a run can save no more than the class.
UNVERIFIABLE = ("trainer", "callbacks")


def train(
    scenario: Scenario | str | Path,
    agent: str | Callable[..., Any] | Mapping[str, Any] | None = None,
    episodes: int | None = None,
    *,
    seed: int | None = None,
    folder: str | Path | None = None,
    resume: bool = False,
    trainer: Mapping[str, Any] | None = None,
    callbacks: Sequence[Any] | Mapping[str, Any] = (),
    logger: Any = None,
    validation: Mapping[str, Any] | None = None,
    baselines: Baselines = None,
    evaluation: Mapping[str, Any] | None = None,
    optimum: Mapping[str, Any] | None = None,
    accelerator: str | None = None,
    threads: int | None = None,
    progress: Progress = silent,
    **settings: Any,
) -> TrainedRun:
    """Train an agent, as `sensched train` does. An argument that is None has the command line's default.

    Args:
        scenario: a `Scenario`, its file, or a name such as "set_04".
        agent: a name from conf/agent, such as "matching" or "dqn"; or your own `Learner` or `Agent` class.
        episodes: how long to train.
        seed: for the first weights, exploration, replay and the channel outcomes.
        folder: if given, the agent is also scored, and a whole run is written there.
        resume: go on with the run in `folder`, which must have the same scenario and settings.
        trainer: arguments of Lightning's Trainer, such as {"gradient_clip_val": 1}.
        callbacks: Lightning callbacks.
        logger: "tensorboard" or "csv", which write to `folder`; "none"; or a Lightning logger.
        validation: `every` so many episodes, on so many `slots`.
        baselines, evaluation, optimum: with a folder, what to compare with and how; see `compare`.
        accelerator: "cpu", "gpu", "mps" or "auto".
        threads: for linear algebra.
        progress: is called now and then with a task and the share of it that is done.
        settings: the agent's, such as `discount=0.9` or `keep="best"`. `network` is called with
            `inputs` and `outputs`, `loss` with predictions and targets, `optimizer` with the parameters,
            and `lr_scheduler` with the optimiser. `replay_memory` is a `Replay` class, and
            `exploration_rule` an `Exploration` class. A `Learner` is given its own settings by name.

    Returns:
        A `TrainedRun`, with `policy`, `history` and `plot()`.

    Example:
        >>> len(train("tiny_2x1", episodes=2, episode_slots=40).history)
        2
    """
    scenario = as_scenario(scenario)
    chosen = _agent_section(agent, settings)
    given = {"seed": seed, "accelerator": accelerator, "threads": threads}
    config = RunConfig.from_dict(
        {name: default(name) if value is None else value for name, value in given.items()}
        | origin_of(scenario)
        | {
            "episodes": chosen["episodes"] if episodes is None else episodes,
            "agent": chosen,
            "trainer": default("trainer") | dict(trainer or {}),
            "callbacks": _callback_section(callbacks),
            "logger": _logger_section(logger),
            "validation": overridden("validation", validation),
            "baseline": baseline_settings(baselines),
            "evaluation": overridden("evaluation", evaluation),
            "optimum": overridden("optimum", optimum),
        }
    )
    scoring = any(one is not None for one in (baselines, evaluation, optimum))
    if folder is None and (resume or scoring or logger in ("tensorboard", "csv")):
        raise InputError(
            "resume, a named logger, baselines, evaluation and optimum need a folder; see also compare"
        )
    with on_threads(threads):
        if folder is None:
            return train_in_memory(scenario, config, progress)
        run = Run(Path(folder).expanduser().absolute())
        with run.locked():
            if resume:
                config = resuming.with_saved_agent(resuming.saved_training(run, run.folder), config)
            saved = RunConfig.from_dict(as_plain(config.to_dict()))
            saved = _resumed(run, saved, scenario) if resume else _new(run, saved)
            return train_in_folder(run, scenario, config, saved, progress)


def origin_of(scenario: Scenario) -> dict[str, Any]:
    """What config.yaml says of a scenario from Python. The scenario itself stands in scenario.json."""
    return {
        "scenario": None,
        "system": {"kind": "python", "name": scenario.name},
        "channel": {"kind": "python"},
        "radio": scenario.radio.entry(),
        "scenario_seed": default("scenario_seed"),
        "resume": None,
        "run": None,
        "overrides": {},
    }


def _agent_section(agent: Any, settings: dict[str, Any]) -> Section:
    if isinstance(agent, Mapping):
        return _agent_section(agent.get(TARGET) or agent.get("kind"), dict(agent) | settings)
    if not callable(agent):
        return preset("agent", agent) | settings
    # A class starts from the settings of the agent that it inherits from, or else from the default's.
    base = preset("agent", "own" if is_learner(agent) else getattr(agent, "conf_preset", None))
    return base | {TARGET: agent, "name": getattr(agent, "__name__", "own")} | settings


def _callback_section(callbacks: Sequence[Any] | Mapping[str, Any]) -> Section:
    if isinstance(callbacks, Mapping):
        return dict(callbacks)
    return {str(place): callback for place, callback in enumerate(callbacks)}


def _logger_section(logger: Any) -> Any:
    if logger is False:
        return preset("logger", "none")
    if isinstance(logger, str | bool | None):
        return preset("logger", logger)
    return logger


def _new(run: Run, config: RunConfig) -> RunConfig:
    if held := [name for name in RUN_FILES if run.has(name)]:
        raise InputError(f"{run.folder} already holds {held[0]}: choose another folder, or add resume=True")
    return config


def _resumed(run: Run, config: RunConfig, scenario: Scenario) -> RunConfig:
    """The run keeps its own account of where its scenario came from."""
    saved = resuming.saved_training(run, run.folder)
    config = replace(
        config,
        system=saved.system,
        channel=saved.channel,
        radio=saved.radio,
        scenario_seed=saved.scenario_seed,
        overrides=saved.overrides,
    )
    changed = resuming.changes(run, saved, config, scenario)
    resuming.refuse_changes([name for name in changed if name not in UNVERIFIABLE])
    for name in changed:
        log.warning("the run began with other settings of its %s, and config.yaml keeps only the new", name)
    return config


compat.keep_old_names(__name__)
