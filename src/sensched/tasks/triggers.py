"""`sensched.fit_triggers`: chooses triggers for a recording, trains their estimator, and scores both.

`fit_triggers` turns its arguments into a `RunConfig`. The command has one already, and joins at `fit`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sensched import atomic, limits
from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.comparison import measured_results
from sensched.analysis.scoring.evaluation import Plan
from sensched.analysis.scoring.results import Results
from sensched.checks import InputError, call, number
from sensched.deploy.monitor import Monitor
from sensched.deploy.site import site_template
from sensched.heavy_imports import heavy_import
from sensched.problem.channels.gilbert_elliott import GilbertElliott
from sensched.problem.robust_estimator import ReadingLimits, usual_surprise
from sensched.problem.scenario import Scenario
from sensched.problem.sources.recording import Recording, states_are_readings
from sensched.report.devices import checked_quantities, esphome_filters, zigbee_requests
from sensched.report.formats import Table
from sensched.report.terminal import Printable
from sensched.report.trigger_tables import costs_table, sensors_table
from sensched.settings.defaults import default, logger_settings, on_threads, overridden
from sensched.settings.run_config import TRIGGERS, RunConfig, as_plain, hyperparameters
from sensched.storage.monitor_file import MONITOR_FILE, open_fitted, save_fitted
from sensched.storage.runs import HISTORY, RESULTS, RUN_FILES, Run
from sensched.storage.versions import TRIGGERS_FORMAT, write_json
from sensched.tasks.training import origin_of
from sensched.triggers.aim import Aim
from sensched.triggers.choosing import checked_tolerances
from sensched.triggers.estimator import Estimator, Method, resolutions_of
from sensched.triggers.findings import Findings, examine
from sensched.triggers.fitted import Fitted
from sensched.triggers.replays import training_examples
from sensched.triggers.rule import RetryingLink
from sensched.triggers.scoring import Bench

NO_CLOCK = (
    "The slot's length is not known, so the monitor's times count slots. triggers.slot_seconds states it."
)


@dataclass(frozen=True, eq=False, repr=False)
class TriggersRun(Printable):
    """What `fit_triggers` gives. It prints as the command's tables.

    Attributes:
        results: each policy's score, as results.json holds it.
        findings: each sensor's trigger and errors, as `findings.sensors`.
        history: how training went, as history.json holds it.
    """

    fitted: Fitted
    results: Results
    findings: Findings
    history: dict[str, Any]

    @property
    def triggers(self) -> dict[str, Any]:
        """As in triggers.json: `slot_seconds`, and `sensors` with `name`, `delta` and `heartbeat`."""
        return self.fitted.entry()

    def monitor(self) -> Monitor:
        """A `Monitor` for these triggers, which has heard nothing yet."""
        return Monitor(self.fitted)

    def to_dict(self) -> dict[str, Any]:
        """The contents of results.json."""
        return self.results.to_dict() | {TRIGGERS: self.findings.to_dict()}

    def tables(self) -> list[Table]:
        return [costs_table(self.results), sensors_table(self.results, self.findings)]

    def plot(self, path: str | Path | None = None) -> Any:
        """Error against traffic, as a Matplotlib figure. With a `path`, the figure is also saved there."""
        from sensched.report.style import delivered, styled
        from sensched.report.trigger_figures import error_by_traffic

        with styled():
            return delivered(error_by_traffic(self.findings, self.results), path)

    def plot_readings(self, path: str | Path | None = None) -> Any:
        """The first scored readings of a few sensors, with their reports, estimates and intervals."""
        from sensched.report.style import delivered, styled
        from sensched.report.trigger_figures import readings_and_reports

        with styled():
            return delivered(readings_and_reports(self.findings), path)


def fit_triggers(
    recording: Recording,
    packets: float | None = None,
    tolerance: float | Mapping[str, float] | None = None,
    *,
    seed: int | None = None,
    folder: str | Path | None = None,
    logger: Any = None,
    evaluation: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Progress = silent,
    **settings: Any,
) -> TriggersRun:
    """Choose each sensor's delta and heartbeat, and train an estimator, as `sensched triggers` does.

    An argument that is None has the command line's default. Without an aim, the sensors get a tenth of the
    recording's own traffic.

    Args:
        recording: from `read_recording`.
        packets: the aim, as the site's mean tries in a slot.
        tolerance: or the error that 95% of the readings are to stay within: one number, or one for each name.
        seed: for the first weights, the mini-batches and the losses in training.
        folder: if given, a whole run is written there, for `load_monitor` and `sensched report`.
        logger, evaluation, threads, progress: as for `train`.
        settings: the others of `triggers`, such as `success=0.9`, `retries=0` or `estimator={"episodes": 5}`.

    Returns:
        A `TriggersRun`, with `triggers`, `results`, `monitor()` and `plot()`.
    """
    if not isinstance(recording, Recording):
        raise InputError(f"fit_triggers takes what read_recording gives, not {recording!r:.80}")
    estimator = default(TRIGGERS)["estimator"] | dict(settings.pop("estimator", {}))
    given = {"packets": packets, "tolerance": tolerance, "estimator": estimator, **settings}
    config = RunConfig(
        seed=default("seed") if seed is None else seed,
        threads=default("threads") if threads is None else threads,
        logger=logger_settings(logger),
        evaluation=overridden("evaluation", evaluation),
        triggers=overridden(TRIGGERS, given),
        **{name: default(name) for name in ("episodes", "accelerator", "trainer", "validation", "optimum")},
        agent={},
        baseline={},
        callbacks={},
        **origin_of(_scenario(recording, 1, "a recording")),
    )
    with on_threads(threads):
        if folder is None:
            return fit(recording, for_triggers(config), None, progress)
        run = Run(Path(folder).expanduser().absolute())
        with run.locked():
            if held := next(filter(run.has, RUN_FILES), None):
                raise InputError(f"{run.folder} already holds {held}: choose another folder")
            return fit(recording, for_triggers(config), run, progress)


def for_triggers(config: RunConfig) -> RunConfig:
    """With the estimator in the agent's place, where reports look for what was trained."""
    estimator = config.triggers["estimator"]
    agent = {"kind": TRIGGERS, "name": "estimator", **estimator}
    channel = {"kind": "bernoulli", "count": 1, "success": config.triggers["success"]}
    return replace(config, agent=agent, channel=channel, baseline={}, episodes=estimator["episodes"])


def fit(
    recording: Recording, config: RunConfig, run: Run | None, progress: Progress, in_search: bool = False
) -> TriggersRun:
    """Do all that `config` says. With a `run`, which is locked, leave the files in its folder."""
    settings = config.triggers
    seed = limits.size("seed", config.seed, 0)
    link = RetryingLink(settings["success"], settings["retries"])
    bench = Bench(_checked(recording), link, call("evaluation", Plan, **config.evaluation))
    seconds = _slot_seconds(recording, settings["slot_seconds"])
    checked_quantities(settings["quantity"], recording.sensor_names)
    aim = Aim.of(recording, link, settings["packets"], settings["tolerance"], settings["heartbeat"])
    with heavy_import():
        from sensched.training.estimator_module import EstimatorModule, EstimatorSettings, fit_estimator
        from sensched.training.loggers import RunLogger
        from sensched.training.tensorboard import RESULT_TAG, BaselineLines
    options = call("triggers.estimator", EstimatorSettings, **settings["estimator"])
    logging_run = RunLogger(config.logger, None if run is None else run.folder)
    progress("replaying the training part", 0)
    examples = training_examples(recording, aim.choices, link, np.random.default_rng(seed))
    module = EstimatorModule(examples, options, seed, partial(aim.costs, examples), progress)
    untrained = Estimator(module.layers(), resolutions_of(aim.training), aim.weight)
    with logging_run.opened(hyperparameters(as_plain(config)), BaselineLines()) as logger:
        fit_estimator(module, config.threads, logger)
        estimator = replace(untrained, network=module.layers())
        triggers = aim.triggers(examples, estimator.network)
        usual_readings, usual = ReadingLimits.of(aim.training), usual_surprise(examples.surprises)
        fitted = Fitted(recording.model, seconds, usual_readings, triggers, link, estimator, usual)
        history = {
            "episodes": module.history,
            "validation": module.validation,
            "kept_episode": module.kept_episode,
        }
        done = _scored(bench, fitted, config, {"untrained": untrained}, history, progress)
        if logger is not None:
            logger.log_metrics({RESULT_TAG: done.results.reference.average_cost}, options.episodes)
    objective = module.validation[module.kept_episode - 1]["average_cost"] if in_search else None
    notes = [*aim.notes(link, settings["packets"]), *done.results.notes]
    done = replace(done, results=replace(done.results, notes=notes, objective=objective))
    if run is not None:
        _save(run, config, bench, done)
    return done


def score_again(
    saved: Run, recording: Recording, config: RunConfig, output: Run, progress: Progress
) -> TriggersRun:
    """Score the triggers of a `saved` run on a `recording` of the same sensors, into the run `output`."""
    fitted = open_fitted(saved.folder / MONITOR_FILE)
    bench = Bench(recording, fitted.link, call("evaluation", Plan, **config.evaluation))
    done = _scored(bench, fitted, config, {}, saved.read(HISTORY), progress)
    _save(output, config, bench, done)
    return done


def _checked(recording: Recording) -> Recording:
    if not states_are_readings(recording):
        raise InputError("triggers need a model whose states are the readings, as read_recording fits it")
    return recording


def _slot_seconds(recording: Recording, given: Any) -> float | None:
    if given is None:
        return recording.slot_seconds
    if recording.slot_seconds is not None:
        raise InputError(
            f"triggers.slot_seconds is for a file without times. This one has slots of "
            f"{recording.slot_seconds:g} s, which system.sample_time can lengthen"
        )
    return number("triggers.slot_seconds", given, strict=True)


def _scenario(recording: Recording, success: float, name: str) -> Scenario:
    """What a run stores of its problem: the recording, and the chance of a single try."""
    return Scenario([recording], GilbertElliott.bernoulli(np.array([success]))).named(name)


def _scenario_of(bench: Bench, config: RunConfig) -> Scenario:
    name = config.system.get("name") or Path(str(config.system["path"])).name
    return _scenario(bench.recording, bench.link.success, name)


def _scored(
    bench: Bench,
    fitted: Fitted,
    config: RunConfig,
    controls: Mapping[str, Method],
    history: dict[str, Any],
    progress: Progress,
) -> TriggersRun:
    tolerance = config.triggers["tolerance"]
    tolerances = None if tolerance is None else checked_tolerances(tolerance, fitted.names)
    estimates, findings = examine(bench, fitted, controls, tolerances, progress)
    results = measured_results(_scenario_of(bench, config), estimates)
    notes = [note.replace("on the channels", "on the link") for note in results.notes]
    notes += [NO_CLOCK] if fitted.slot_seconds is None else []
    notes += zigbee_requests(fitted, config.triggers["quantity"])[1]
    return TriggersRun(fitted, replace(results, notes=notes, idles=True), findings, history)


def _save(run: Run, config: RunConfig, bench: Bench, done: TriggersRun) -> None:
    """The results come last, because they mark the run as finished."""
    fitted, folder = done.fitted, run.folder
    requests, _ = zigbee_requests(fitted, config.triggers["quantity"])
    (folder / RESULTS).unlink(missing_ok=True)
    run.begin(as_plain(config), _scenario_of(bench, config))
    save_fitted(fitted, folder / MONITOR_FILE)
    write_json(folder / "triggers.json", TRIGGERS_FORMAT, done.triggers)
    write_json(folder / "zigbee2mqtt.json", TRIGGERS_FORMAT, {"requests": requests})
    atomic.write_text(folder / "esphome.yaml", esphome_filters(fitted))
    if not run.has("site.yaml"):
        atomic.write_text(folder / "site.yaml", site_template(fitted.names))
    run.write(HISTORY, done.history | {"stopped_by": None})
    done.plot(folder / "traffic.png")
    done.plot_readings(folder / "readings.png")
    run.finish(done.to_dict())
