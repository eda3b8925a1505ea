"""Scenario files: the frozen ones that ship with the package, users' own, and the one in each run."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sensched.checks import InputError, blame, choice
from sensched.files.documents import check_format, read_document, write_json
from sensched.files.plants import SCENARIO_FORMAT, Variables, read_processes
from sensched.files.text import reading
from sensched.model.channels import Channels, Fading, GilbertElliott, HiddenMarkov
from sensched.model.process import Process
from sensched.model.scenario import Scenario
from sensched.model.trace import Trace

SHIPPED = Path(__file__).parents[1] / "scenarios"
CHAINS: dict[str, Any] = {"markov": HiddenMarkov, "fading": Fading}


def frozen_path(name: str) -> Path:
    names = sorted(path.stem for path in SHIPPED.glob("*.json"))
    return SHIPPED / f"{choice('the name of a frozen scenario', name, names)}.json"


def load_scenario(source: str | Path) -> Scenario:
    """A scenario file, or the name of a frozen scenario such as "set_04"."""
    path = frozen_path(source) if isinstance(source, str) and source.isidentifier() else source
    return Scenario(read_processes(path), read_channels(path))


def read_channels(path: str | Path) -> Channels | Trace:
    with reading(path) as file:
        document = read_document(file)
        check_format(document, SCENARIO_FORMAT)
        channels = Variables(document).get("channels") if isinstance(document, dict) else document
        if isinstance(channels, dict) and "kind" in channels:
            return _stored_channels(channels)
        entries = [channels] if isinstance(channels, dict) else channels
        if not entries or not isinstance(entries, list):
            raise InputError("it has no list `channels` with p and q for each")
        pairs = [_pair(position, entry) for position, entry in enumerate(entries)]
        return GilbertElliott(
            np.concatenate([one.p for one in pairs]), np.concatenate([one.q for one in pairs])
        )


def save_scenario(scenario: Scenario, path: Path) -> None:
    write_json(path, SCENARIO_FORMAT, scenario_document(scenario), indent=None)


def scenario_document(scenario: Scenario) -> dict[str, Any]:
    return {"processes": process_entries(scenario.processes), "channels": _channel_entries(scenario.channels)}


def process_entries(processes: Sequence[Process]) -> list[dict[str, Any]]:
    return [{name: getattr(process, name) for name in ("name", "weight", *"ACWV")} for process in processes]


def _pair(position: int, entry: Any) -> GilbertElliott:
    values = Variables(entry if isinstance(entry, dict) else {})
    with blame(f"channel {position}"):
        if "p" not in values or "q" not in values:
            raise InputError("it needs both p and q")
        return GilbertElliott(np.ravel(values.matrix("p")), np.ravel(values.matrix("q")))


def _channel_entries(channels: Any) -> Any:
    if isinstance(channels, GilbertElliott):
        return [{"p": p, "q": q} for p, q in zip(channels.p.tolist(), channels.q.tolist())]
    if isinstance(channels, Trace):
        return {
            "kind": "trace",
            "names": list(channels.names),
            "train_fraction": channels.train_fraction,
            "train_on": channels.train_on,
            "slots": len(channels.outcomes),
            "bits": base64.b64encode(np.packbits(channels.outcomes).tobytes()).decode(),
        }
    kind = next(kind for kind, chain in CHAINS.items() if isinstance(channels, chain))
    return {"kind": kind, "transition": channels.transition, "loss": channels.loss}


def _stored_channels(entry: dict[str, Any]) -> Channels | Trace:
    if (kind := choice("the kind of channels", entry["kind"], [*CHAINS, "trace"])) != "trace":
        return CHAINS[kind](entry.get("transition"), entry.get("loss"))
    try:
        shape = (entry["slots"], len(entry["names"]))
        bits = np.unpackbits(np.frombuffer(base64.b64decode(entry["bits"]), np.uint8))
        outcomes = bits[: shape[0] * shape[1]].reshape(shape).astype(bool)
        return Trace(outcomes, tuple(entry["names"]), entry["train_fraction"], entry["train_on"])
    except (KeyError, TypeError, ValueError):
        raise InputError("its trace is damaged") from None
