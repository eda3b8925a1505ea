"""A search is a sweep whose values a sweeper such as Optuna's chooses. This records one, and sums it up."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf

from sensched.analysis.scoring.results import Results
from sensched.checks import InputError, tell, whole
from sensched.report.formats import figure
from sensched.report.score_text import cost_text
from sensched.storage.runs import CONFIG, RESULTS, SEARCH, Run
from sensched.tasks.damaged_results import is_damaged

# Optuna's sweeper writes its best trial into this file.
OPTUNA_RESULT = "optimization_results.yaml"


def is_search(sweeper: Any) -> bool:
    return not str(sweeper["_target_"]).endswith(".BasicSweeper")


def is_in_database(sweeper: Any) -> bool:
    """Without a name, each command would begin a new study there."""
    return bool(sweeper.get("storage") and sweeper.get("study_name"))


@contextmanager
def database_errors_as_os_errors() -> Iterator[None]:
    """A study's database may fail at any trial, as when its disk is full. That is the user's to mend."""
    try:
        yield
    except Exception as error:
        # SQLAlchemy comes with an extra, so it cannot be imported here.
        known = getattr(sys.modules.get("sqlalchemy.exc"), "OperationalError", ())
        for cause in (error, error.__cause__):
            if isinstance(cause, known):
                raise OSError(f"hydra.sweeper.storage failed: {str(cause).splitlines()[0]}") from None
        raise


def begin_search(config: DictConfig, folder: Path) -> None:
    """Record the search in its folder. If one has run there, this must go on with it."""
    sweeper: Any = OmegaConf.to_container(config.hydra.sweeper, enum_to_str=True)
    if sweeper.get("direction", "minimize") not in ("minimize", ["minimize"]):
        raise InputError("a search minimises one cost, so hydra.sweeper.direction must be minimize")
    for name in {"n_trials", "n_jobs"} & set(sweeper):
        whole(f"hydra.sweeper.{name}", sweeper[name])
    _check_intervals(config.hydra.overrides.task)
    trials = sweeper.pop("n_trials", None)
    overrides = sorted(one for one in config.hydra.overrides.task if not one.startswith("launcher="))
    # The settings too, since a file of the user's may have changed under the same command.
    settings: Any = OmegaConf.to_container(config)
    del settings["hydra"]
    search = {"sweeper": sweeper, "overrides": overrides, "settings": settings, "trials": trials}
    record = Run(folder)
    if _trials(folder) or record.has(OPTUNA_RESULT):
        earlier = record.read(SEARCH) if record.has(SEARCH) else {}
        if reason := _why_not_continued(earlier, search):
            raise InputError(f"{folder} already holds a search, {reason}. Or set a new hydra.sweep.dir")
    if is_in_database(sweeper):
        _continue_study(config.hydra.sweeper, folder, is_new=not record.has(SEARCH))
    record.write(SEARCH, search)


def _check_intervals(overrides: list[str]) -> None:
    for override in OverridesParser.create().parse_overrides(list(overrides)):
        if override.is_interval_sweep():
            span: Any = override.value()
            if span.start > span.end or ("log" in span.tags and span.start <= 0):
                raise InputError(f"{override.input_line}: an interval must rise, and with log lie above 0")


def _continue_study(sweeper: DictConfig, folder: Path, is_new: bool) -> None:
    """Make the study propose its damaged trials again, and then new values."""
    import optuna
    from sqlalchemy.exc import SQLAlchemyError

    try:
        study = optuna.load_study(study_name=sweeper.study_name, storage=sweeper.storage)
    except KeyError:
        return
    except (SQLAlchemyError, ImportError) as error:
        cause = str(error).splitlines()[0]
        advice = "Give sqlite:///FILE, with a new file or a study's, in a folder that exists"
        raise InputError(f"hydra.sweeper.storage cannot be opened: {cause}. {advice}") from None
    tried = [trial.params for trial in study.trials if trial.params]
    if tried and is_new:
        tell(
            f"warning: the study {sweeper.study_name} has trials in another folder. Optuna takes them for "
            "trials of this problem, and only its own verdict counts them"
        )
    if sweeper.sampler.get("seed") is not None:
        # The database keeps no random state, so the same seed would draw the same values.
        sweeper.sampler.seed += len(tried)
    waiting = study.get_trials(states=(optuna.trial.TrialState.WAITING,))
    queued = [trial.system_attrs.get("fixed_params") for trial in waiting]
    for run in (run for run in _runs(folder) if is_damaged(run, RESULTS)):
        values = next((values for values in tried if _ran_with(run, values)), None)
        if values and values not in queued:
            with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
                study.enqueue_trial(values)


def best_trial(folder: Path) -> list[str]:
    """The lines that name the trial with the least objective."""
    trials = _trials(folder)
    if not trials:
        return []
    # Of trials that tie, we name the one that Optuna names.
    best_values = _best_values(folder)
    trials.sort(key=lambda trial: not _ran_with(trial[0], best_values))
    run, results = min(trials, key=lambda trial: trial[1].objective or 0)
    typed = run.config.overrides
    return [
        f"Best of {len(trials)} trials: {run.folder}",
        *(f"  {name}={typed[name]}" for name in _swept([one for one, _ in trials]) if name in typed),
        f"Its objective is {figure(results.objective)}.",
        f"Its cost on outcomes that the search never saw is {cost_text(results.reference.best_known())}.",
    ]


def _best_values(folder: Path) -> dict[str, Any]:
    """Those of Optuna's best trial. Another sweeper may leave none."""
    file = folder / OPTUNA_RESULT
    verdict: Any = OmegaConf.to_container(OmegaConf.load(file)) if file.is_file() else {}
    return verdict.get("best_params", {})


def _ran_with(run: Run, values: Mapping[str, Any]) -> bool:
    """Whether the trial was run with these values of Optuna's."""
    typed = run.config.overrides
    return all(typed.get(name.lstrip("+")) == str(value) for name, value in values.items())


def _swept(trials: list[Run]) -> list[str]:
    """The settings in which the trials differ. Of a single trial, all that it was given."""
    typed = [run.config.overrides for run in trials]
    names = dict.fromkeys(name for one in typed for name in one)
    return [name for name in names if len(typed) == 1 or len({one.get(name) for one in typed}) > 1]


def _why_not_continued(earlier: dict[str, Any], search: dict[str, Any]) -> str | None:
    """A study in a database goes on by itself. A seeded one proposes its finished trials again first."""
    sweeper = search["sweeper"]
    if not earlier:
        return "whose settings were not recorded: remove it"
    if any(earlier.get(part) != search[part] for part in ("sweeper", "overrides", "settings")):
        return f"with other settings: give those in its {SEARCH}"
    if is_in_database(sweeper):
        return None
    if (sweeper.get("sampler") or {}).get("seed") is None:
        return "which cannot go on, since its sampler had no seed: remove it, and start with search=optuna"
    if search["trials"] < earlier["trials"]:
        return f"of {earlier['trials']} trials: give hydra.sweeper.n_trials at least as many"
    return None


def _runs(folder: Path) -> list[Run]:
    """The trials whose settings can be read."""
    runs = [Run(file.parent) for file in sorted(folder.glob(f"*/{CONFIG}"))]
    return [run for run in runs if not is_damaged(run, CONFIG)]


def _trials(folder: Path) -> list[tuple[Run, Results]]:
    """Those that have finished."""
    trials = []
    for run in _runs(folder):
        if not is_damaged(run, RESULTS):
            with suppress(InputError):
                trials.append((run, Results.from_dict(run.read(RESULTS))))
    return [(run, results) for run, results in trials if results.objective is not None]
