"""Carries a training out: in memory, or in a folder that it leaves as a whole run."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from sensched.analysis.progress import Progress
from sensched.analysis.scoring.evaluation import Plan
from sensched.checks import call
from sensched.heavy_imports import heavy_import
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.settings.plain_data import as_plain, hyperparameters
from sensched.settings.recipe import Recipe
from sensched.settings.run_config import RunConfig
from sensched.storage.round_trip import check_scenario_storable
from sensched.storage.runs import CURVE, HISTORY, Run
from sensched.storage.scheduler_file import can_store, load_policy, save_policy
from sensched.targets import source_digests
from sensched.tasks.comparing import Comparison
from sensched.tasks.repeating_tables import save_repeating_tables
from sensched.tasks.resuming import check_has_checkpoint
from sensched.tasks.scoring import Scoreboard
from sensched.tasks.spare_core import on_spare_core
from sensched.tasks.stability_warnings import warn_if_unstable
from sensched.tasks.trained_run import Rows, TrainedRun

if TYPE_CHECKING:
    from sensched.training.session import Session

log = logging.getLogger(__name__)

NO_FILE = "a scheduler file cannot express this agent's network or decisions, so none is written"


def train_in_memory(scenario: Scenario, config: RunConfig, progress: Progress) -> TrainedRun:
    recipe = Recipe.from_config(config.to_dict())
    warn_if_unstable(scenario)
    session = _session(scenario, recipe, None, None)
    logged = as_plain({"agent": recipe.agent, "seed": recipe.seed, "episodes": recipe.episodes})
    with session.logged(hyperparameters(logged), {}):
        policy = session.fit([partial(_report, progress, recipe.episodes)])
    return _trained_run(session, policy, config)


def train_in_folder(
    run: Run,
    scenario: Scenario,
    config: RunConfig,
    saved: RunConfig,
    progress: Progress,
    fork: bool = False,
) -> TrainedRun:
    """Train and score by `config` in a locked folder, going on from any checkpoint.

    `saved` becomes config.yaml. With `fork`, a second process scores the baselines while torch loads.
    """
    session, scoreboard = _prepare(run, scenario, config, saved, progress, fork)
    baselines = scoreboard.scored().policies if scoreboard.baselines else {}
    with session.logged(hyperparameters(saved.to_dict()), baselines):
        policy = session.fit([partial(_report, progress, session.recipe.episodes)])
        policy = _deployed(policy, run.scheduler)
        results = scoreboard.scored(policy)
        session.log_result(results.reference.average_cost)
    notes = [*results.notes, *_notes(session, policy)]
    results = replace(results, notes=notes, sources=source_digests(saved.to_dict()))
    trained = _trained_run(session, policy, config)
    trained = replace(trained, table=Comparison(results.to_dict(), trained.name), folder=run.folder)
    history = {
        "episodes": trained.history,
        "validation": trained.validation,
        "stopped_by": trained.stopped_by,
    }
    run.write(HISTORY, history)
    trained.plot(run.folder / CURVE)
    save_repeating_tables(run.folder, scenario, results)
    run.finish(results.to_dict())
    return trained


def _prepare(
    run: Run, scenario: Scenario, config: RunConfig, saved: RunConfig, progress: Progress, fork: bool
) -> tuple["Session", Scoreboard]:
    """Check every setting, score the baselines and begin the run. A refusal leaves the folder as it was."""
    recipe = Recipe.from_config(config.to_dict())
    plan = call("evaluation", Plan, **config.evaluation)
    check_has_checkpoint(run)
    check_scenario_storable(scenario)
    warn_if_unstable(scenario)
    score = partial(Scoreboard, scenario, plan, config.baseline, config.optimum, for_agent=True)
    with run.beginning(saved.to_dict(), scenario), on_spare_core(score, progress, [scenario], fork) as scored:
        return _session(scenario, recipe, run.folder, run.checkpoint), scored()


def _session(scenario: Scenario, recipe: Recipe, folder: Path | None, checkpoint: Path | None) -> "Session":
    with heavy_import():
        from sensched.training.session import Session
    return Session(scenario, recipe, folder, checkpoint)


def _deployed(policy: Policy, file: Path) -> Policy:
    """The policy as read back from its scheduler file, so that the score is that of what a gateway runs."""
    if not can_store(policy):
        log.warning("%s; the table scores the agent itself", NO_FILE)
        return policy
    save_policy(policy, file)
    return load_policy(file)


def _notes(session: "Session", policy: Policy) -> list[str]:
    notes = []
    if not can_store(policy):
        notes.append(f"No gateway can run this agent: {NO_FILE}.")
    if session.stopped_by is not None:
        episode = f"episode {len(session.module.history)} of {session.recipe.episodes}"
        notes.append(f"Training was stopped by {session.stopped_by}, in {episode}.")
    return notes


def _trained_run(session: "Session", policy: Policy, config: RunConfig) -> TrainedRun:
    module = session.module
    return TrainedRun(
        policy, module.history, module.validation, config.agent_name, stopped_by=session.stopped_by
    )


def _report(progress: Progress, episodes: int, history: Rows) -> None:
    done = len(history)
    progress(f"episode {done}/{episodes}, cost {history[-1]['average_cost']:.4g}", done / episodes)
