"""Trains an agent and, given a folder, scores it and leaves a whole run there.

`train` turns its arguments into a `RunConfig`. The command has one already, and joins at `train_in_folder`.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sensched import compat
from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.evaluation import Plan
from sensched.analysis.scoring.results import KEPT_NOTE, Results
from sensched.checks import InputError, call
from sensched.heavy_imports import heavy_import
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.settings.defaults import (
    EXTENSION_AGENT,
    Baselines,
    agent_settings,
    baseline_settings,
    callback_settings,
    default,
    logger_settings,
    on_threads,
    overridden,
)
from sensched.settings.run_config import RunConfig, as_plain, hyperparameters
from sensched.storage.extension_entries import extension_section
from sensched.storage.round_trip import check_storable
from sensched.storage.runs import CURVE, HISTORY, RUN_FILES, SNAPSHOT, Run
from sensched.storage.scenario_file import as_scenario
from sensched.storage.scheduler_file import can_store, load_policy, save_policy
from sensched.targets import source_digests
from sensched.tasks.baselines import save_schedules
from sensched.tasks.comparison import Comparison
from sensched.tasks.resuming import check_can_train_in, resumed_config
from sensched.tasks.saved_runs import save_behaviour_if_needed
from sensched.tasks.scoring import Scoreboard
from sensched.tasks.spare_core import on_spare_core
from sensched.tasks.stability_warnings import warn_if_unstable
from sensched.tasks.trained_run import Rows, TrainedRun
from sensched.version import VERSION

if TYPE_CHECKING:
    from sensched.training.session import Session

log = logging.getLogger(__name__)


NO_FILE = "a scheduler file cannot express this agent's network or decisions, so none is written"
NO_SNAPSHOT = "This run cannot be opened again, and resuming it would go wrong"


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
            Under an extension the default is "dqn_small".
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

    Examples:
        >>> len(train("tiny_2x1", episodes=2, episode_slots=40).history)
        2
    """
    scenario = as_scenario(scenario)
    agent = agent_settings(agent, settings, extended=scenario.extension is not None)
    config = RunConfig(
        seed=default("seed") if seed is None else seed,
        episodes=agent["episodes"] if episodes is None else episodes,
        accelerator=default("accelerator") if accelerator is None else accelerator,
        threads=default("threads") if threads is None else threads,
        agent=agent,
        trainer=default("trainer") | dict(trainer or {}),
        callbacks=callback_settings(callbacks),
        logger=logger_settings(logger),
        validation=overridden("validation", validation),
        baseline=baseline_settings(baselines),
        evaluation=overridden("evaluation", evaluation),
        optimum=overridden("optimum", optimum),
        **origin_of(scenario),
    )
    scoring = any(one is not None for one in (baselines, evaluation, optimum))
    if folder is None and (resume or scoring or logger in ("tensorboard", "csv")):
        raise InputError(
            "resume, a named logger, baselines, evaluation and optimum need a folder; see also compare"
        )
    with on_threads(threads):
        if folder is None:
            return _train_in_memory(scenario, config, progress)
        run = Run(Path(folder).expanduser().absolute())
        with run.locked():
            if resume:
                config = resumed_config(run, config, scenario)
            elif held := next(filter(run.has, RUN_FILES), None):
                raise InputError(
                    f"{run.folder} already holds {held}: choose another folder, or add resume=True"
                )
            return train_in_folder(run, scenario, config, as_plain(config), progress)


def origin_of(scenario: Scenario) -> dict[str, Any]:
    """What config.yaml says of a scenario from Python. The scenario itself stands in scenario.json."""
    return {
        "scenario": None,
        "system": {"kind": "python", "name": scenario.name},
        "channel": {"kind": "python"},
        "radio": scenario.radio.entry(),
        "extension": extension_section(scenario),
        "scenario_seed": default("scenario_seed"),
        "resume": None,
        "run": None,
        "overrides": {},
    }


def train_in_folder(
    run: Run,
    scenario: Scenario,
    config: RunConfig,
    saved: Mapping[str, Any],
    progress: Progress,
    fork: bool = False,
    in_sweep: bool = False,
    in_search: bool = False,
) -> TrainedRun:
    """Train and score by `config` in a locked folder, going on from any checkpoint.

    Args:
        saved: becomes config.yaml. It has names in place of objects, and may list further baselines.
        fork: whether a second process scores the baselines while torch loads.
        in_sweep, in_search: whether this is a job of a sweep, and whether that is a search.
    """
    plan = call("evaluation", Plan, **config.evaluation)
    check_can_train_in(run, config)
    check_storable(scenario.processes, scenario.radio)
    warn_if_unstable(scenario)
    purpose: dict[str, Any] = {"for_agent": True, "for_search": in_search, "system": config.system}
    score = partial(Scoreboard, scenario, plan, config.baseline, config.optimum, **purpose)
    with run.beginning(saved, scenario), on_spare_core(score, progress, [scenario], fork) as scored:
        session = _session(scenario, config, run.folder, run.checkpoint)
        scoreboard = scored()
    baselines = scoreboard.scored().policies if scoreboard.baselines else {}
    with session.logged(_logged_settings(saved, session), baselines, baseline_runs=not in_sweep):
        policy, notes_on_files = _save_agent(session, _fit(session, progress), run)
        results = scoreboard.scored(policy)
        session.log_result(results.reference.average_cost)
    notes = [*results.notes, *notes_on_files, *_notes_on_training(session)]
    return _finish(run, session, policy, replace(results, notes=notes, sources=source_digests(saved)))


def _train_in_memory(scenario: Scenario, config: RunConfig, progress: Progress) -> TrainedRun:
    warn_if_unstable(scenario)
    session = _session(scenario, config, None, None)
    logged = as_plain({"agent": config.agent, "seed": session.seed, "episodes": session.episodes})
    with session.logged(_logged_settings(logged, session), {}):
        return _trained_run(session, _fit(session, progress))


def _session(
    scenario: Scenario, config: RunConfig, folder: Path | None, checkpoint: Path | None
) -> "Session":
    with heavy_import():
        from sensched.training.session import Session
    return Session(scenario, config, folder, checkpoint)


def _logged_settings(settings: Mapping[str, Any], session: "Session") -> dict[str, Any]:
    names = {"agent.name": session.config.agent_name, "scenario": session.scenario.name, "version": VERSION}
    return hyperparameters(settings) | names


def _fit(session: "Session", progress: Progress) -> Policy:
    def report(history: Rows) -> None:
        done, episodes = len(history), session.episodes
        progress(f"episode {done}/{episodes}, cost {history[-1]['average_cost']:.4g}", done / episodes)

    return session.fit([report])


def _finish(run: Run, session: "Session", policy: Policy, results: Results) -> TrainedRun:
    """Write the run's remaining files."""
    comparison = Comparison(results.to_dict(), session.config.agent_name)
    trained = replace(_trained_run(session, policy), table=comparison, folder=run.folder)
    history = {
        "episodes": trained.history,
        "validation": trained.validation,
        "stopped_by": trained.stopped_by,
        "kept_episode": trained.kept_episode,
    }
    run.write(HISTORY, history)
    trained.plot(run.folder / CURVE)
    save_schedules(run.folder, session.scenario, results)
    save_behaviour_if_needed(run, session.scenario, policy)
    run.finish(results.to_dict())
    return trained


def _save_agent(session: "Session", policy: Policy, run: Run) -> tuple[Policy, list[str]]:
    """Write the trained agent to a file. Returns the policy to score, and what its reader should know."""
    if can_store(policy):
        save_policy(policy, run.scheduler, session.scenario.recording)
        # The score is to be that of what a gateway runs.
        return load_policy(run.scheduler), []
    # Most networks fit a scheduler file, so that deserves a warning. Most learners do not.
    is_extended = session.scenario.extension is not None
    if session.config.agent.get("kind") != "own" and not is_extended:
        log.warning("%s; the table scores the agent itself", NO_FILE)
    reason = "it needs the extension's code" if is_extended else NO_FILE
    notes = [f"No gateway can run this agent: {reason}."]
    if fault := session.save_agent(run.folder / SNAPSHOT):
        log.warning("%s. %s", fault, NO_SNAPSHOT)
        notes.append(f"Warning: {fault}. {NO_SNAPSHOT}.")
    return policy, notes


def _notes_on_training(session: "Session") -> list[str]:
    notes = []
    if session.scenario.extension is not None and session.config.agent_name == EXTENSION_AGENT:
        notes.append(f"The matching agent cannot see an extension, so this run trains {EXTENSION_AGENT}.")
    episodes = len(session.module.history)
    if session.stopped_by is not None:
        episode = f"episode {episodes} of {session.episodes}"
        notes.append(f"Training was stopped by {session.stopped_by}, in {episode}.")
    if session.kept_episode == 0:
        notes.append("An untrained agent was kept: no episode had a lower cost in validation.")
    elif session.kept_episode is not None:
        episode = f"episode {session.kept_episode} of {episodes}"
        notes.append(f"{KEPT_NOTE} {episode}, which had the lowest cost in validation.")
    return notes


def _trained_run(session: "Session", policy: Policy) -> TrainedRun:
    return TrainedRun(
        policy,
        session.module.history,
        session.module.validation,
        session.config.agent_name,
        stopped_by=session.stopped_by,
        scenario=session.scenario,
        kept_episode=session.kept_episode,
    )


compat.keep_old_names(__name__)
