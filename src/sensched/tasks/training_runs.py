"""Carries a training out: in memory, or in a folder that it leaves as a whole run."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sensched.analysis.progress import Progress
from sensched.analysis.scoring.evaluation import Plan
from sensched.analysis.scoring.results import KEPT_NOTE
from sensched.checks import call
from sensched.heavy_imports import heavy_import
from sensched.problem.scenario import Scenario
from sensched.scheduling.protocol import Policy
from sensched.settings.plain_data import as_plain, hyperparameters
from sensched.settings.recipe import Recipe
from sensched.settings.run_config import Role, RunConfig
from sensched.storage.round_trip import check_scenario_storable
from sensched.storage.runs import CURVE, HISTORY, SNAPSHOT, Run
from sensched.storage.scheduler_file import can_store, load_policy, save_policy
from sensched.targets import source_digests
from sensched.tasks.comparison import Comparison
from sensched.tasks.repeating_tables import save_repeating_tables
from sensched.tasks.resuming import check_has_checkpoint, check_validation_stays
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


def train_in_memory(scenario: Scenario, config: RunConfig, progress: Progress) -> TrainedRun:
    recipe = Recipe.from_config(config.to_dict())
    warn_if_unstable(scenario)
    session = _session(scenario, recipe, None, None)
    logged = as_plain({"agent": recipe.agent, "seed": recipe.seed, "episodes": recipe.episodes})
    with session.logged(_logged_settings(logged, config, scenario), {}):
        policy = session.fit([partial(_report, progress, recipe.episodes)])
    return _trained_run(session, policy, config)


def train_in_folder(
    run: Run,
    scenario: Scenario,
    config: RunConfig,
    saved: RunConfig,
    progress: Progress,
    fork: bool = False,
    role: Role = Role.ALONE,
) -> TrainedRun:
    """Train and score by `config` in a locked folder, going on from any checkpoint.

    `saved` becomes config.yaml. With `fork`, a second process scores the baselines while torch loads.
    """
    session, scoreboard = _prepare(run, scenario, config, saved, progress, fork, role)
    baselines = scoreboard.scored().policies if scoreboard.baselines else {}
    settings = _logged_settings(saved.to_dict(), config, scenario)
    with session.logged(settings, baselines, baseline_runs=role is Role.ALONE):
        policy = session.fit([partial(_report, progress, session.recipe.episodes)])
        policy, notes_on_files = _saved(session, policy, run)
        results = scoreboard.scored(policy)
        session.log_result(results.reference.average_cost)
    notes = [*results.notes, *notes_on_files, *_notes_on_training(session)]
    results = replace(results, notes=notes, sources=source_digests(saved.to_dict()))
    trained = _trained_run(session, policy, config)
    trained = replace(trained, table=Comparison(results.to_dict(), trained.name), folder=run.folder)
    history = {
        "episodes": trained.history,
        "validation": trained.validation,
        "stopped_by": trained.stopped_by,
        "kept_episode": trained.kept_episode,
    }
    run.write(HISTORY, history)
    trained.plot(run.folder / CURVE)
    save_repeating_tables(run.folder, scenario, results)
    save_behaviour_if_needed(run, scenario, policy)
    run.finish(results.to_dict())
    return trained


def _prepare(
    run: Run,
    scenario: Scenario,
    config: RunConfig,
    saved: RunConfig,
    progress: Progress,
    fork: bool,
    role: Role,
) -> tuple["Session", Scoreboard]:
    """Check every setting, score the baselines and begin the run. A refusal leaves the folder as it was."""
    recipe = Recipe.from_config(config.to_dict())
    plan = call("evaluation", Plan, **config.evaluation)
    check_has_checkpoint(run)
    check_validation_stays(run, config)
    check_scenario_storable(scenario)
    warn_if_unstable(scenario)
    is_trial = role is Role.TRIAL
    score = partial(
        Scoreboard, scenario, plan, config.baseline, config.optimum, for_agent=True, for_search=is_trial
    )
    with run.beginning(saved.to_dict(), scenario), on_spare_core(score, progress, [scenario], fork) as scored:
        return _session(scenario, recipe, run.folder, run.checkpoint), scored()


def _logged_settings(settings: dict[str, Any], config: RunConfig, scenario: Scenario) -> dict[str, Any]:
    names = {"agent.name": config.agent_name, "scenario": scenario.name, "version": VERSION}
    return hyperparameters(settings) | names


def _session(scenario: Scenario, recipe: Recipe, folder: Path | None, checkpoint: Path | None) -> "Session":
    with heavy_import():
        from sensched.training.session import Session
    return Session(scenario, recipe, folder, checkpoint)


def _saved(session: "Session", policy: Policy, run: Run) -> tuple[Policy, list[str]]:
    """Write the trained agent to a file. Returns the policy to score, and what its reader should know."""
    if can_store(policy):
        save_policy(policy, run.scheduler)
        # The score is to be that of what a gateway runs.
        return load_policy(run.scheduler), []
    # Nobody expects a gateway to run any learner, but most networks do fit.
    if session.recipe.agent.get("kind") != "own":
        log.warning("%s; the table scores the agent itself", NO_FILE)
    notes = [f"No gateway can run this agent: {NO_FILE}."]
    if fault := session.save_agent(run.folder / SNAPSHOT):
        log.warning("%s. %s", fault, NO_SNAPSHOT)
        notes.append(f"Warning: {fault}. {NO_SNAPSHOT}.")
    return policy, notes


def _notes_on_training(session: "Session") -> list[str]:
    notes = []
    episodes = len(session.module.history)
    if session.stopped_by is not None:
        episode = f"episode {episodes} of {session.recipe.episodes}"
        notes.append(f"Training was stopped by {session.stopped_by}, in {episode}.")
    if session.kept_episode == 0:
        notes.append("An untrained agent was kept: no episode had a lower cost in validation.")
    elif session.kept_episode is not None:
        episode = f"episode {session.kept_episode} of {episodes}"
        notes.append(f"{KEPT_NOTE} {episode}, which had the lowest cost in validation.")
    return notes


def _trained_run(session: "Session", policy: Policy, config: RunConfig) -> TrainedRun:
    return TrainedRun(
        policy,
        session.module.history,
        session.module.validation,
        config.agent_name,
        stopped_by=session.stopped_by,
        scenario=session.scenario,
        kept_episode=session.kept_episode,
    )


def _report(progress: Progress, episodes: int, history: Rows) -> None:
    done = len(history)
    progress(f"episode {done}/{episodes}, cost {history[-1]['average_cost']:.4g}", done / episodes)
