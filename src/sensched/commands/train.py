"""`sensched train`: train an agent, export its scheduler, and compare it with the baselines."""

import logging
from contextlib import closing
from pathlib import Path
from typing import Any

from sensched.checks import InputError, whole
from sensched.commands.jobs import Job, shown
from sensched.commands.scenarios import build_scenario, warn_if_unstable
from sensched.commands.scoring import Scoreboard
from sensched.files.documents import to_json
from sensched.files.runs import CONFIG, CURVE, HISTORY, RESULTS, RUN_FILES, SCENARIO, Run
from sensched.files.scenarios import scenario_document
from sensched.files.schedulers import load_policy, save_policy
from sensched.model.scenario import Scenario
from sensched.report.comparison import comparison_table
from sensched.report.formats import print_table

log = logging.getLogger(__name__)

# These do not change what has been learned so far, so a resumed run may have new ones.
ADJUSTABLE = ("episodes", "accelerator", "threads", "evaluation", "optimum", "baseline")
DEFINING = ("system", "channel", "agent", "seed", "scenario_seed")


def train(job: Job) -> float:
    """Returns the agent's average cost."""
    if job.config["run"] is not None:
        raise InputError("run= is for evaluate and report; to go on training, use resume=")
    resume = job.config["resume"]
    run = Run(job.folder if resume is None else Path(str(resume)).expanduser().absolute())
    if resume is not None and not run.has(CONFIG):
        raise InputError(f"resume: {shown(run.folder)} holds no run; for a sweep, repeat its command")
    with run.locked():
        config, scenario = _new(job, run) if resume is None else _resumed(job, run)
        finished = run.has(RESULTS) and all(run.read(CONFIG)[name] == config[name] for name in ADJUSTABLE)
        results = run.read(RESULTS) if finished else _train(job, run, config, scenario)
    cost = results["policies"]["agent"]["average_cost"]
    if job.in_sweep:
        print(f"{run.folder.name}: {'already finished, ' * finished}average cost {cost:.5g}", flush=True)
    else:
        print_table(comparison_table(results, config["agent"]["name"]))
        print(f"Saved in {shown(run.folder)}")
    return cost


def _train(job: Job, run: Run, config: dict[str, Any], scenario: Scenario) -> dict[str, Any]:
    episodes, seed = whole("episodes", config["episodes"]), whole("seed", config["seed"], 0)
    _drop_unnamed_policies(job, config)
    warn_if_unstable(scenario)
    with job.progress() as progress:
        with run.beginning(config, scenario):
            # These take seconds to import, which a finished job should not have to wait for.
            from sensched.learning import board, training
            from sensched.report.curves import save_learning_curve

            module = training.build(scenario, config["agent"], seed)
            training.check_can_train(config["accelerator"], episodes, run.checkpoint)
            scoreboard = Scoreboard(scenario, config, progress)

        def show(history: list[dict[str, float]]) -> None:
            done, cost = len(history), history[-1]["average_cost"]
            progress(f"episode {done}/{episodes}, cost {cost:.4g}", done / episodes)

        baselines = scoreboard.results()["policies"] if scoreboard.baselines else {}
        with closing(board.Board(run.folder, _hyperparameters(config), baselines)) as charts:
            listeners: list[training.Listener] = [charts, show]
            training.fit(
                module, episodes, run.checkpoint, listeners, config["accelerator"], config["threads"]
            )
            save_policy(module.agent.policy(), run.scheduler)
            # Scored from the file, so that the result is that of what a gateway will run.
            results = scoreboard.results(load_policy(run.scheduler))
            charts.finish(module.history, results["policies"]["agent"]["average_cost"])
        run.write(HISTORY, {"episodes": module.history})
        save_learning_curve(run.folder / CURVE, config["agent"]["name"], module.history, results)
        # Last, because this file marks the run as finished.
        run.write(RESULTS, results)
    return results


def _drop_unnamed_policies(job: Job, config: dict[str, Any]) -> None:
    """A run folder may come from anyone, so code is imported only if this command names it too."""
    for name, options in list(config["baseline"].items()):
        target = options.get("_target_") if isinstance(options, dict) else None
        if target and target != job.config["baseline"].get(name, {}).get("_target_"):
            log.warning("to score your policy again, add +baseline.%s._target_=%s", name, target)
            del config["baseline"][name]


def _new(job: Job, run: Run) -> tuple[dict[str, Any], Scenario]:
    scenario = build_scenario(job.config)
    if job.in_sweep and run.has(CONFIG):
        _check_same_job(run, job.config, scenario)
    else:
        run.refuse_to_overwrite(*RUN_FILES, advice=f", or add resume={shown(run.folder)}")
    return job.config, scenario


def _resumed(job: Job, run: Run) -> tuple[dict[str, Any], Scenario]:
    saved = run.read(CONFIG)
    if saved["run"] is not None or (run.has(RESULTS) and not run.has(HISTORY)):
        raise InputError(f"resume: {shown(run.folder)} holds an evaluation, not a training run")
    changed = job.applied_to(saved, job.given(*DEFINING))
    changed["agent"]["episodes"] = saved["agent"]["episodes"]
    if different := [name for name in DEFINING if changed[name] != saved[name]]:
        raise InputError(f"a resumed run keeps its {different[0]}; only {', '.join(ADJUSTABLE)} can change")
    config = job.applied_to(
        saved, job.given(*ADJUSTABLE) + ["episodes"] * ("agent.episodes" in job.given("agent"))
    )
    return config, run.scenario if run.has(SCENARIO) else build_scenario(config)


def _check_same_job(run: Run, config: dict[str, Any], scenario: Scenario) -> None:
    saved = run.read(CONFIG)
    different = [name for name in DEFINING if saved[name] != config[name]]
    if run.has(SCENARIO) and to_json(scenario_document(run.scenario)) != to_json(scenario_document(scenario)):
        different.append("scenario")
    if different:
        raise InputError(
            f"{shown(run.folder)} holds a run with another {different[0]}: set a new hydra.sweep.dir"
        )


def _hyperparameters(config: dict[str, Any]) -> dict[str, Any]:
    flat = {
        f"{group}.{key}": value
        for group in ("agent", "system", "channel")
        for key, value in config[group].items()
    }
    flat |= {name: config[name] for name in ("seed", "scenario_seed", "episodes")}
    return {name: value for name, value in flat.items() if value is not None}
