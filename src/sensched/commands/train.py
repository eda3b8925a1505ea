"""`sensched train`: train an agent, export its scheduler, and compare it with the baselines."""

import logging
import sys
from pathlib import Path
from typing import Any

from sensched.checks import InputError
from sensched.commands.jobs import Job, shown
from sensched.problem.scenario import Scenario
from sensched.report.comparison import comparison_table
from sensched.report.formats import print_table
from sensched.storage.runs import CONFIG, HISTORY, RESULTS, RUN_FILES, SCENARIO, Run
from sensched.storage.scenario_file import scenario_digest
from sensched.targets import is_named, targets_in
from sensched.tasks.building.assembly import build_scenario, generators
from sensched.tasks.building.channels import build_channels
from sensched.tasks.spare_core import has_spare_core
from sensched.tasks.training import train_in

log = logging.getLogger(__name__)

# These do not change what has been learned so far, so a resumed run may have new ones.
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
DEFINING = ("system", "channel", "radio", "agent", "seed", "scenario_seed", "trainer", "callbacks")
# Limits on how long to train, which are adjustable like `episodes`.
LIMITS = ("max_epochs", "max_steps", "max_time")
# Larger runs would gain little from a second process, and hold their tables twice.
MOST_FORKED_SENSORS = 100


def train(job: Job) -> float:
    """Returns the agent's average cost."""
    if job.config["run"] is not None:
        raise InputError("run= is for evaluate and report; to go on training, use resume=")
    if job.config["trainer"].get("max_epochs") is not None:
        job.refuse("and trainer.max_epochs say the same thing: give one", "episodes")
    resume = job.config["resume"]
    run = Run(job.folder if resume is None else Path(str(resume)).expanduser().absolute())
    if resume is not None and not run.has(CONFIG):
        raise InputError(f"resume: {shown(run.folder)} holds no run; for a sweep, repeat its command")
    with run.locked():
        config, scenario = _new(job, run) if resume is None else (_resumed(job, run), None)
        named = _named_baselines(job, config)
        if finished := _is_finished(run, config, named):
            results = run.read(RESULTS)
        else:
            _check_parts_are_named(job, config)
            for name in set(config["baseline"]) - set(named):
                targets = " ".join(
                    f"+baseline.{name}.{key}={value}" for key, value in targets_in(config["baseline"][name])
                )
                log.warning("to score your policy again, add %s", targets)
            with job.progress() as progress:
                scenario = scenario or _saved_scenario(run, config)
                fork = _should_fork(job, config, scenario)
                table = train_in(run, scenario, config | {"baseline": named}, config, progress, fork).table
            results = table.results if table else {}
    cost = results["policies"]["agent"]["average_cost"]
    if job.in_sweep:
        print(
            f"{run.folder.name}: {'already finished, so reused: ' * finished}average cost {cost:.5g}",
            flush=True,
        )
    else:
        print_table(comparison_table(results, config["agent"]["name"]))
        print(f"{'Already finished, so reused from' if finished else 'Saved in'} {shown(run.folder)}")
    return cost


def _should_fork(job: Job, config: dict[str, Any], scenario: Scenario) -> bool:
    """Jobs of a sweep share the cores, and the user's own code may have side effects."""
    alone = not job.in_sweep and not any(targets_in(config)) and "torch" not in sys.modules
    return alone and scenario.knowledge.sensors <= MOST_FORKED_SENSORS and has_spare_core()


def _is_finished(run: Run, config: dict[str, Any], named: dict[str, Any]) -> bool:
    if not run.has(RESULTS):
        return False
    saved, scored = run.read(CONFIG), run.read(RESULTS)["policies"]
    unscored = [name for name, options in named.items() if list(targets_in(options)) and name not in scored]
    return not unscored and all(saved[name] == config[name] for name in (*ADJUSTABLE, "trainer"))


def _named_baselines(job: Job, config: dict[str, Any]) -> dict[str, Any]:
    """A run folder may come from anyone, so code is imported only if this command names it too."""
    return {
        name: options
        for name, options in config["baseline"].items()
        if set(targets_in(options)) <= set(targets_in(job.config["baseline"].get(name)))
    }


def _check_parts_are_named(job: Job, config: dict[str, Any]) -> None:
    parts = ("agent", "channel", "callbacks", "logger")
    needed, given = (set(targets_in({name: one[name] for name in parts})) for one in (config, job.config))
    if missing := sorted(needed - given):
        settings = " ".join(f"{name}={target}" for name, target in missing)
        raise InputError(f"opening a run never imports code that its config names; to go on, add {settings}")


def _new(job: Job, run: Run) -> tuple[dict[str, Any], Scenario]:
    scenario = build_scenario(job.config)
    if job.in_sweep and run.has(CONFIG):
        different = _differences(run.read(CONFIG), job.config)
        if different := different + ["scenario"] * (
            run.has(SCENARIO) and run.scenario_digest != scenario_digest(scenario)
        ):
            raise InputError(
                f"{shown(run.folder)} holds a run with another {different[0]}: set a new hydra.sweep.dir"
            )
    else:
        run.refuse_to_overwrite(*RUN_FILES, advice=f", or add resume={shown(run.folder)}")
    return job.config, scenario


def _resumed(job: Job, run: Run) -> dict[str, Any]:
    saved = run.read(CONFIG)
    if saved["run"] is not None or (run.has(RESULTS) and not run.has(HISTORY)):
        raise InputError(f"resume: {shown(run.folder)} holds an evaluation, not a training run")
    changed = job.applied_to(saved, job.given(*DEFINING))
    changed["agent"]["episodes"] = saved["agent"]["episodes"]
    if different := _differences(saved, changed):
        raise InputError(f"a resumed run keeps its {different[0]}; only {', '.join(ADJUSTABLE)} can change")
    longer = ["episodes", "trainer.max_epochs"] * bool(
        {"episodes", "agent.episodes"} & set(job.config["overrides"])
    )
    return job.applied_to(saved, [*job.given(*ADJUSTABLE, "trainer"), *longer])


def _differences(saved: dict[str, Any], config: dict[str, Any]) -> list[str]:
    def defining(one: dict[str, Any], name: str) -> Any:
        if name != "trainer":
            return one[name]
        return {key: value for key, value in one[name].items() if key not in LIMITS and value is not None}

    return [name for name in DEFINING if defining(saved, name) != defining(config, name)]


def _saved_scenario(run: Run, config: dict[str, Any]) -> Scenario:
    """A channel model of the user's is built again from its saved settings, and from the same draws."""
    if not run.has(SCENARIO):
        return build_scenario(config)
    if not is_named(config["channel"]):
        run.scenario.channels.for_training().start(1, generators(config)[1], None)
        return run.scenario
    channels = build_channels(config["channel"], len(run.scenario.processes), generators(config)[1])
    return Scenario(run.scenario.processes, channels, run.scenario.radio)
