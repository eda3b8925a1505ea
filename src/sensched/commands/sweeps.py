"""Names a sweep's folders so that the same command finds them again, and sums the sweep up."""

import hashlib
import re
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from sensched.storage.runs import FAILURE, REFUSAL

MAX_NAME = 120


def job_folder(overrides: Any) -> str:
    """The varied settings as a folder name. One that had to be changed gets a digest, to stay apart."""
    text = str(overrides or "job")
    name = re.sub(r"[^\w=,.+-]+", "_", re.sub(r"=[^,=]*/", "=", text))[:MAX_NAME]
    return name if name == text else f"{name}-{_digest(text)}"


def folder_overrides(command: str, arguments: list[str]) -> list[str]:
    """The overrides that put a sweep in outputs/NAME, with a folder for each set of varied values."""
    parsed = OverridesParser.create().parse_overrides(arguments)
    keys = {override.key_or_group: override for override in parsed}
    own = {key: override for key, override in keys.items() if not key.startswith(("hydra.", "hydra/"))}
    fixed = [
        str(override.input_line).partition("=")[0]
        for override in own.values()
        if not override.is_sweep_override()
    ]
    added = [
        f"hydra.job.config.override_dirname.exclude_keys={[*fixed, *(key.lstrip('+~') for key in fixed)]}"
    ]
    if "hydra.sweep.dir" not in keys:
        name = own.pop("experiment").value() if "experiment" in fixed else "sweep"
        defining = sorted(str(override.input_line) for key, override in own.items() if key != "launcher")
        parts = [command] * (command != "train") + [str(name)] + [_digest(str(defining))] * bool(defining)
        given = keys.get("hydra.run.dir")
        added.append(
            f"hydra.sweep.dir={given.get_value_element_as_str() if given else 'outputs/' + '-'.join(parts)}"
        )
    return added


class Summary(Callback):
    """Says where a sweep is, and makes the command fail once all jobs have run if any of them did."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        self._earlier = _failures(Path(config.hydra.sweep.dir))
        print(f"Sweep in {config.hydra.sweep.dir}", flush=True)

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        folder = Path(config.hydra.sweep.dir)
        if config.hydra.job.name != "analyze":
            print(f"For tables and figures: sensched report run={folder}")
        new = sorted(path for path, _ in _failures(folder) - self._earlier)
        for path in (path for path in new if path.name == REFUSAL):
            path.unlink()
        if failed := [path.parent.name for path in new]:
            raise SystemExit(
                f"error: {len(failed)} job(s) failed; the same command tries them again: {'; '.join(failed)}"
            )


def _failures(folder: Path) -> set[tuple[Path, bytes]]:
    """Each records its time, so one that an earlier sweep left differs from any of this sweep's."""
    return {(path, path.read_bytes()) for name in (FAILURE, REFUSAL) for path in folder.rglob(name)}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:8]


# On import, because a launcher's workers name their folders before any of our code is called.
OmegaConf.register_new_resolver("job_folder", job_folder, replace=True)
