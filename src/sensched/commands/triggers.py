"""`sensched triggers`: choose when sensors report on change, and train an estimator for them."""

from dataclasses import replace

from sensched.analysis.scoring.results import Results
from sensched.checks import InputError
from sensched.commands.jobs import Job, say_how_to_report, short_path
from sensched.problem.scenario import Scenario
from sensched.problem.sources.recording import Recording
from sensched.report.terminal import print_table, say
from sensched.settings.run_config import TRIGGERS, RunConfig
from sensched.storage.runs import RESULTS, RUN_FILES, Run
from sensched.storage.scenario_file import digest, process_entries
from sensched.tasks.building.assembly import build_processes
from sensched.tasks.triggers import TriggersRun, fit, for_triggers, score_again

# A sweep reuses a job whose readings are the same, and these settings.
SETTINGS = (TRIGGERS, "seed", "evaluation")


def triggers(job: Job) -> float:
    """Returns the estimator's average cost or, in a search, its cost on the training part."""
    _refuse_other_settings(job)
    config = for_triggers(job.config)
    run = Run(job.folder)
    with run.locked():
        if not job.in_sweep:
            run.refuse_to_overwrite(*RUN_FILES)
        [recording] = build_processes(config)
        assert isinstance(recording, Recording)
        if job.in_sweep and _is_finished(run, config, recording):
            print(f"{run.folder.name}: already finished, so its result is reused", flush=True)
            return job.result_of(Results.from_dict(run.read(RESULTS)))
        with job.progress() as progress:
            done = fit(recording, config, run, progress, job.in_search)
    _show(job, run, done)
    if not job.in_sweep:
        say_how_to_report(run.folder)
    return job.result_of(done.results)


def evaluate_triggers(job: Job, saved: Run, scenario: Scenario, config: RunConfig, output: Run) -> float:
    """What `sensched evaluate` does with a `saved` run of triggers. `scenario` holds the readings."""
    job.refuse("does not apply to triggers", "channel", "baseline", "scenario_seed")
    assert scenario.recording is not None
    with output.locked(), job.progress() as progress:
        compared = ("run", "system", "evaluation")
        is_repeated = output.is_of_triggers and all(output.config[name] == config[name] for name in compared)
        if not (job.in_sweep and is_repeated):
            output.refuse_to_overwrite(*RUN_FILES)
        done = score_again(saved, scenario.recording, replace(config, baseline={}), output, progress)
    _show(job, output, done)
    return job.result_of(done.results)


def _show(job: Job, run: Run, done: TriggersRun) -> None:
    if job.in_sweep:
        print(f"{run.folder.name}: average cost {done.results.reference.average_cost:.5g}", flush=True)
        return
    for table in done.tables():
        print_table(table)
    say(f"Saved in {short_path(run.folder)}")
    say("The devices' settings are there, in esphome.yaml and zigbee2mqtt.json.")


def _refuse_other_settings(job: Job) -> None:
    job.refuse("does not apply to triggers: set those of triggers.estimator", "agent", "episodes", "trainer")
    others = ("scenario", "scenario_seed", "baseline", "optimum", "validation", "callbacks", "accelerator")
    job.refuse("does not apply to triggers", *others, "radio", "channel", "experiment", "resume", "run")
    if job.config.system.get("kind") != "recording":
        raise InputError("triggers takes a file of readings, as in: sensched triggers readings.csv")


def _is_finished(run: Run, config: RunConfig, recording: Recording) -> bool:
    """An unfinished job starts again. One with other settings or readings is never written over."""
    if not any(map(run.has, RUN_FILES)):
        return False
    earlier = run.config
    same_settings = run.is_of_triggers and all(earlier[name] == config[name] for name in SETTINGS)
    if same_settings and not run.has(RESULTS):
        return False
    if same_settings and digest(process_entries(run.scenario.processes)) == digest([recording.entry()]):
        return True
    raise InputError(f"{short_path(run.folder)} holds a run with other settings: set a new hydra.sweep.dir")
