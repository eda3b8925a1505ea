"""A search is a sweep whose values a sweeper such as Optuna's chooses. This records one, and sums it up."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf

from sensched.analysis.scoring.results import Results
from sensched.checks import InputError
from sensched.report.formats import figure
from sensched.report.score_text import cost_text
from sensched.storage.runs import RESULTS, SEARCH, Run

# Optuna's sweeper writes its best trial into this file.
OPTUNA_RESULT = "optimization_results.yaml"


def is_search(sweeper: Any) -> bool:
    return not str(sweeper["_target_"]).endswith(".BasicSweeper")


def begin_search(config: DictConfig, folder: Path) -> None:
    """Record the search in its folder. If one has run there, this must go on with it."""
    sweeper: Any = OmegaConf.to_container(config.hydra.sweeper, enum_to_str=True)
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
            raise SystemExit(
                f"error: {folder} already holds a search, {reason}. Or set a new hydra.sweep.dir"
            )
    record.write(SEARCH, search)


def best_trial(folder: Path) -> list[str]:
    """The lines that name the trial with the least objective."""
    trials = _trials(folder)
    if not trials:
        return []
    # Of trials that tie, Optuna names the earliest.
    trials.sort(key=lambda trial: (trial[0].folder / RESULTS).stat().st_mtime_ns)
    run, results = min(trials, key=lambda trial: trial[1].objective or 0)
    typed = run.config.overrides
    return [
        f"Best of {len(trials)} trials: {run.folder}",
        *(f"  {name}={typed[name]}" for name in _swept([one for one, _ in trials]) if name in typed),
        f"Its objective is {figure(results.objective)}.",
        f"Its cost on outcomes that the search never saw is {cost_text(results.reference.best_known())}.",
    ]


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
    if sweeper.get("storage") and sweeper.get("study_name"):
        return None
    if (sweeper.get("sampler") or {}).get("seed") is None:
        return "which cannot go on, since its sampler had no seed: remove it, and start with search=optuna"
    if search["trials"] < earlier["trials"]:
        return f"of {earlier['trials']} trials: give hydra.sweeper.n_trials at least as many"
    return None


def _trials(folder: Path) -> list[tuple[Run, Results]]:
    """Those that have finished."""
    trials = []
    for file in sorted(folder.glob(f"*/{RESULTS}")):
        run = Run(file.parent)
        with suppress(InputError):
            trials.append((run, Results.from_dict(run.read(RESULTS))))
    return [(run, results) for run, results in trials if results.objective is not None]
