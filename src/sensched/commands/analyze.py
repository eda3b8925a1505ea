"""`sensched analyze`: what can be said of a scenario without training."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from sensched import atomic, compat
from sensched.analysis.progress import Progress
from sensched.checks import InputError, tell
from sensched.commands.jobs import Job, short_path
from sensched.problem.knowledge import Knowledge
from sensched.report.terminal import print_table, say
from sensched.settings.run_config import PROBLEM, TRAINING, RunConfig
from sensched.settings.scenario_names import scenario_name
from sensched.storage.runs import ANALYSIS, Run
from sensched.storage.scenario_file import digest, process_entries, scenario_digest
from sensched.targets import TARGET, is_named, source_digests
from sensched.tasks import analyzing
from sensched.tasks.analyzing import Analysis
from sensched.tasks.building.assembly import build_processes, build_scenario
from sensched.tasks.building.channels import read_links

HEAT_MAP = "links.png"
# Neither is a name that the user's own file is likely to have.
SERIES_FIGURE = "as_read.png"
SERIES_TABLE = "as_read.csv"


class _Work(NamedTuple):
    run: Callable[[Progress], Analysis]
    inputs: str
    """A digest of all that the result depends on, by which a sweep knows what it may reuse."""


def analyze(job: Job) -> float | None:
    """Print the findings, and save them in the job's folder. Returns the lower bound."""
    output = Run(job.folder)
    job.refuse("does not apply to analyze", "resume")
    job.ignore("analyze", *TRAINING, "baseline", "evaluation")
    if not job.in_sweep:
        output.refuse_to_overwrite(ANALYSIS)
    config = job.config
    needs_scenario = config.run is not None or config.extension or config.system["kind"] == "recording"
    reads_log = config.channel.get("kind") == "trace" and not needs_scenario
    work = _work_on_log(config) if reads_log else _work_on_scenario(job)
    if output.has(ANALYSIS):
        earlier = output.read(ANALYSIS)
        if earlier.get("inputs") == work.inputs:
            print(f"{output.folder.name}: already finished, so its result is reused", flush=True)
            return earlier["lower_bound"]
        tell(f"{output.folder.name}: its inputs have changed, so it is analysed again")
    with job.progress() as progress:
        analysis = work.run(progress)
    _show(analysis, output.folder)
    document = dict(analysis.findings)
    if job.in_sweep:
        document["inputs"] = work.inputs
    output.write(ANALYSIS, document)
    say(f"Saved in {short_path(output.folder / ANALYSIS)}")
    if not job.in_sweep and config.run is None:
        say("To train a scheduler for this problem, give the same settings to: sensched train")
    return analysis["lower_bound"]


def _work_on_log(config: RunConfig) -> _Work:
    """No scenario is built, so the links may be more than the sensors, and need not overlap in time."""
    links = {link.name: link.outcomes for link in read_links(config.channel)}
    knowledge = Knowledge(build_processes(config), len(links))
    name = scenario_name(config, knowledge.sensors, len(links))
    return _Work(
        run=lambda progress: analyzing.analyze_log(knowledge, links, name),
        inputs=digest([process_entries(knowledge.processes), links]),
    )


def _work_on_scenario(job: Job) -> _Work:
    config = job.config
    if config.run is None:
        scenario = build_scenario(config)
    else:
        for name in [*job.given(*set(PROBLEM) - {"extension"}), *job.extension_settings()]:
            raise InputError(f"{name} belongs to the saved run")
        saved = Run(Path(str(config.run)).expanduser())
        saved.refuse_triggers()
        scenario = saved.scenario_with(config.extension.get(TARGET))
    limits = config.optimum
    # A scenario's digest holds only the name of a user's own channel model, so its settings are added.
    own_channel = config.channel if is_named(config.channel) else None

    def run(progress: Progress) -> Analysis:
        return analyzing.analyze(scenario, optimum=limits, threads=config.threads, progress=progress)

    code = source_digests(config.extension).values()
    return _Work(run, inputs=digest([scenario_digest(scenario), limits, own_channel, *code]))


def _show(analysis: Analysis, folder: Path) -> None:
    for table in analysis.tables():
        print_table(table)
    if analysis.found.link_chances:
        analysis.plot(folder / HEAT_MAP)
        say(f"The heat map is in {short_path(folder / HEAT_MAP)}")
    if analysis.recording is not None:
        from sensched.report.series_as_read import series_csv, series_figure

        series_figure(analysis.recording, folder / SERIES_FIGURE)
        atomic.write_text(folder / SERIES_TABLE, series_csv(analysis.recording))
        say(f"Look at the readings as they were understood: {short_path(folder / SERIES_FIGURE)}")
        say(f"They are also in {short_path(folder / SERIES_TABLE)}")


compat.keep_old_names(__name__)
