"""`sensched report`: tables, figures and a page for a run or a sweep."""

from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig

from sensched.checks import InputError
from sensched.commands.jobs import Job, short_path
from sensched.readers.documents.loading import read_document
from sensched.readers.text import reading
from sensched.report.page import write_report
from sensched.report.study import load_study
from sensched.report.terminal import print_table, say
from sensched.settings.run_config import PROBLEM, SCORING, TRAINING
from sensched.targets import TARGET


def report(job: Job) -> None:
    """Write the report of the folder that `run=` names, and print its tables."""
    if job.config.run is None:
        raise InputError("name the run or sweep to report, as in: sensched report outputs/NAME")
    reason = "does not apply to report, which shows the runs as they were saved"
    # A report needs none of the user's classes, but naming them as for `evaluate` does no harm.
    names_code = any(name.endswith(TARGET) for name in job.given("agent"))
    training = [name for name in TRAINING if name != "agent" or not names_code]
    job.refuse(reason, "resume", "experiment", *PROBLEM, *SCORING, *training)
    source = Path(str(job.config.run)).expanduser().absolute()
    folder = job.folder if _names_own_folder() else source / "report"
    reference = job.config.report["relative_to"]
    study = load_study(source).named(_names(job.config.report["names"]), reference and str(reference))
    tables = write_report(study, f"sensched: {source.name}", folder)
    for table in tables:
        print_table(table)
    say(f"Open {short_path(folder / 'report.html')}; the tables and figures are beside it.")


def _names(setting: Any) -> dict[str, str]:
    names = setting or {}
    if isinstance(names, str):
        with reading(names) as file:
            names = read_document(file)
    if not isinstance(names, dict) or not all(isinstance(name, str | int | float) for name in names.values()):
        raise InputError("report.names must give policies new names, as in 'report.names={index:Whittle}'")
    return {str(old): str(name) for old, name in names.items()}


def _names_own_folder() -> bool:
    overrides = HydraConfig.get().overrides.hydra
    return any(override.startswith("hydra.run.dir=") for override in overrides)
