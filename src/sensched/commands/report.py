"""`sensched report`: tables, figures and a page for a run or a sweep."""

from pathlib import Path

from hydra.core.hydra_config import HydraConfig

from sensched.checks import InputError
from sensched.commands.jobs import TRAINING, Job, shown
from sensched.report.formats import print_table
from sensched.report.page import write_report
from sensched.report.study import load_study


def report(job: Job) -> None:
    if job.config["run"] is None:
        raise InputError("name the run or sweep to report with run=DIR")
    scoring = (
        "system",
        "channel",
        "radio",
        "scenario_seed",
        "baseline",
        "evaluation",
        "optimum",
        "experiment",
    )
    job.refuse(
        "does not apply to report, which shows the runs as they were saved", "resume", *scoring, *TRAINING
    )
    source = Path(str(job.config["run"])).expanduser().absolute()
    placed = any(override.startswith("hydra.run.dir=") for override in HydraConfig.get().overrides.hydra)
    folder = job.folder if placed else source / "report"
    for table in write_report(load_study(source), f"sensched: {source.name}", folder):
        print_table(table)
    print(f"Open {shown(folder / 'report.html')}; the tables and figures are beside it.")
