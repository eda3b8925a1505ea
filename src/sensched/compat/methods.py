"""Old methods of classes that still exist."""

from typing import Any

from sensched.problem.channels.survey import Survey
from sensched.readers.k7 import read_survey


def install() -> None:
    Survey.read = classmethod(_read_survey)  # type: ignore[attr-defined]


def _read_survey(kind: type[Survey], *arguments: Any, **named: Any) -> Survey:
    survey = read_survey(*arguments, **named)
    return kind(survey.success, survey.nodes, survey.names, survey.slots_per_round, survey.train_fraction)
