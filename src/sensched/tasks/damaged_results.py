"""Finds results that cannot be read, so that a repeated sweep does their jobs again."""

import logging
from pathlib import Path

from sensched.analysis.scoring.results import Results
from sensched.checks import InputError
from sensched.storage.runs import ANALYSIS, RESULTS, Run, walk

log = logging.getLogger(__name__)


def is_damaged(run: Run, name: str) -> bool:
    """Whether the run has this document and cannot use it. One from a newer sensched is not damaged."""
    if not run.has(name):
        return False
    try:
        document = run.read(name)
        if name == RESULTS:
            results = Results.from_dict(document)
            return results.paired_with not in results.policies
    except InputError:
        return not run.is_newer(name)
    except (TypeError, AttributeError):
        # It is valid JSON, but lacks a field or has one of another shape.
        return True
    return False


def set_damaged_results_aside(folder: Path) -> None:
    """Without its results, the job in `folder` counts as interrupted, and so is done again."""
    # An evaluation of several runs has a folder for each.
    for run in [Run(parent) for parent, _ in walk(folder)]:
        for name in (RESULTS, ANALYSIS):
            if is_damaged(run, name):
                file = run.folder / name
                with run.locked():
                    file.replace(f"{file}.damaged")
                log.warning("%s is damaged, so its job is done again", file)
