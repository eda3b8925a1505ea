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
    if resume is not None:
        config, scenario = _resumed(job, run)
    else:
        config, scenario = job.config, build_scenario(job.config)
        if job.in_sweep and run.has(CONFIG):
            _check_same_job(run, config, scenario)
        else:
            run.refuse_to_overwrite(*RUN_FILES, advice=f", or add resume={shown(run.folder)}")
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
    fresh = not run.has(CONFIG)
    warn_if_unstable(scenario)
    # These take seconds to import, which a typo or a finished job should not have to wait for.
    from sensched.learning import board, training
    from sensched.report.curves import save_learning_curve

    module = training.build(scenario, config["agent"], seed)
    training.check_can_train(config["accelerator"], episodes, run.checkpoint)
    with job.progress() as progress:
        scoreboard = Scoreboard(scenario, config, progress)
        baselines = {name: estimate.mean for name, estimate in scoreboard.baselines.items()}

        def show(history: list[dict[str, float]]) -> None:
            progress(
                f"episode {len(history)}/{episodes}, cost {history[-1]['average_cost']:.4g}",
                len(history) / episodes,
            )

        with run.locked():
            if fresh:
                run.refuse_to_overwrite(CONFIG)
            (run.folder / RESULTS).unlink(missing_ok=True)
            run.begin(config, scenario)
            with closing(board.Board(run.folder, _hyperparameters(config), baselines)) as charts:
                training.fit(
                    module, episodes, run.checkpoint, [charts, show], config["accelerator"], config["threads"]
                )
                save_policy(module.agent.policy(), run.scheduler)
                # Scored from the file, so that the result is that of what a gateway will run.
                results = scoreboard.results(load_policy(run.scheduler))
                charts(module.history)
                charts.result(results["policies"]["agent"]["average_cost"])
            run.write(HISTORY, {"episodes": module.history})
            save_learning_curve(run.folder / CURVE, config["agent"]["name"], module.history, results)
            # Last, because this file marks the run as finished.
            run.write(RESULTS, results)
    return results


def _resumed(job: Job, run: Run) -> tuple[dict[str, Any], Scenario]:
    if not run.has(CONFIG):
        raise InputError(f"resume: {shown(run.folder)} holds no run; for a sweep, repeat its command")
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
    for name, options in list(config["baseline"].items()):
        # A folder may come from anyone, so what it names is not imported on its word alone.
        if "_target_" in options and options["_target_"] != job.config["baseline"].get(name, {}).get(
            "_target_"
        ):
            log.warning(
                "to score your policy %s again, add +baseline.%s._target_=%s", name, name, options["_target_"]
            )
            del config["baseline"][name]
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
    """What was given comes first, because TensorBoard shows only the first few columns at once."""
    flat = {
        f"{group}.{key}": value
        for group in ("agent", "system", "channel")
        for key, value in config[group].items()
    }
    flat |= {name: config[name] for name in ("seed", "scenario_seed", "episodes")}
    given = {name: flat.get(name, typed) for name, typed in config["overrides"].items() if name != "launcher"}
    return given | {name: value for name, value in flat.items() if value is not None}
