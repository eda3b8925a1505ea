"""Names a sweep's folders so that the same command finds them again, and sums the sweep up."""

import hashlib
import re
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from sensched.checks import InputError
from sensched.commands.jobs import say_how_to_report
from sensched.commands.searches import begin_search, best_trial, is_in_database, is_search
from sensched.report.terminal import say
from sensched.storage.runs import FAILURE, REFUSAL

MAX_NAME = 120
# We put this ++ in front of the settings of a learner.
LEARNERS_SETTING = re.compile(r"\+\+(?=agent\.[^_.=][^.=]*=)")
# Nobody types so many digits: a sweeper has drawn it.
DRAWN_NUMBER = re.compile(r"(?<==)-?\d+\.\d{12,}(e[-+]?\d+)?(?=,|$)")


def job_folder(overrides: Any) -> str:
    """The varied settings as a folder name. One that had to be changed gets a digest, to stay apart."""
    text = LEARNERS_SETTING.sub("", str(overrides or "job"))
    without_folders = re.sub(r"=[^,=]*/", "=", text)
    rounded = DRAWN_NUMBER.sub(lambda number: f"{float(number[0]):.3g}", without_folders)
    name = re.sub(r"[^\w=,.+-]+", "_", rounded)[:MAX_NAME]
    return name if name == text else f"{name}-{_digest(text)}"


def folder_overrides(command: str, arguments: list[str]) -> list[str]:
    """The overrides that put a sweep in outputs/NAME, with a folder for each set of varied values."""
    parsed = OverridesParser.create().parse_overrides(arguments)
    given = {override.key_or_group: override for override in parsed}
    ours = {key: override for key, override in given.items() if not key.startswith(("hydra.", "hydra/"))}
    fixed = [_typed_key(override) for override in ours.values() if not override.is_sweep_override()]
    left_out = fixed + [key.lstrip("+~") for key in fixed]
    job_folders = f"hydra.job.config.override_dirname.exclude_keys={left_out}"
    if "hydra.sweep.dir" in given:
        return [job_folders]
    if "hydra.run.dir" in given:
        folder = given["hydra.run.dir"].get_value_element_as_str()
    else:
        folder = f"outputs/{_sweep_name(command, ours, fixed)}"
    return [job_folders, f"hydra.sweep.dir={folder}"]


def _typed_key(override: Override) -> str:
    """With any + or ~ in front."""
    return str(override.input_line).partition("=")[0]


def _sweep_name(command: str, overrides: dict[str, Override], fixed: list[str]) -> str:
    """Such as analyze-scaling-1a2b3c4d: the command, the experiment, and a digest of the other settings."""
    others = {key: override for key, override in overrides.items() if key != "launcher"}
    parts = [] if command == "train" else [command]
    if "experiment" in fixed:
        experiment = others.pop("experiment")
        parts.append(str(experiment.value()))
    else:
        parts.append("sweep")
    if others:
        lines = sorted(str(override.input_line) for override in others.values())
        parts.append(_digest(str(lines)))
    return "-".join(parts)


class Summary(Callback):
    """Says where a sweep is, and makes the command fail once all jobs have run if any of them did."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        self._earlier = _failures(Path(config.hydra.sweep.dir))
        if is_search(config.hydra.sweeper):
            try:
                begin_search(config, Path(config.hydra.sweep.dir))
            except InputError as error:
                # Hydra would turn an Exception into a warning, and run the search.
                raise SystemExit(f"error: {error}") from None
        print(f"Sweep in {config.hydra.sweep.dir}", flush=True)

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        if is_search(config.hydra.sweeper):
            say("\n".join(best_trial(folder)))
        if config.hydra.job.name != "analyze":
            say_how_to_report(folder)
        new = sorted(path for path, _ in _failures(folder) - self._earlier)
        for path in new:
            if path.name == REFUSAL:
                path.unlink()
        if new:
            names = "; ".join(path.parent.name for path in new)
            retry = "" if is_in_database(config.hydra.sweeper) else "; the same command tries them again"
            raise SystemExit(f"error: {len(new)} job(s) failed{retry}: {names}")


def _failures(folder: Path) -> set[tuple[Path, bytes]]:
    """Each records its time, so one that an earlier sweep left differs from any of this sweep's."""
    return {(path, path.read_bytes()) for name in (FAILURE, REFUSAL) for path in folder.rglob(name)}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


# On import, because a launcher's workers name their folders before any of our code is called.
OmegaConf.register_new_resolver("job_folder", job_folder, replace=True)
