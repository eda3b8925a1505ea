"""What a finished run is.

That follows from its saved scenario and resolved settings, never from what was typed.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sensched.storage.runs import HISTORY, SCENARIO, Run
from sensched.storage.scenario_file import digest
from sensched.storage.scheduler_file import fingerprint
from sensched.targets import targets_in

Settings = tuple[tuple[str, str], ...]
OF_CASE = ("system", "channel", "radio", "scenario_seed", "evaluation")
OF_AGENT = ("agent", "episodes", "trainer", "callbacks", "trained_on")
# These change no policy's expected cost.
INCIDENTAL = (
    "seed",
    "evaluation.seed",
    "launcher",
    "resume",
    "run",
    "threads",
    "accelerator",
    "logger",
    "validation",
    "optimum",
)


@dataclass(frozen=True)
class Finished:
    run: Run
    config: dict[str, Any]
    results: dict[str, Any]
    history: list[dict[str, float]]

    @cached_property
    def validation(self) -> list[dict[str, float]]:
        return self.run.read(HISTORY).get("validation", []) if self.history else []

    @cached_property
    def _scenario(self) -> dict[str, Any]:
        """Only what is needed later, since a sweep's scenarios may be large."""
        document = self.run.read(SCENARIO)
        own = isinstance(document["channels"], dict) and document["channels"].get("kind") == "own"
        model = [self.config["channel"], self.config["scenario_seed"], self._code("channel")] if own else None
        repeats = (document.get("radio") or {}).get("repeat", False)
        site = digest([document["processes"], document["channels"], model, repeats])
        return {
            "own": own,
            "sensors": len(document["processes"]),
            "site": site,
            "radio": document.get("radio"),
        }

    @property
    def has_own_channels(self) -> bool:
        return self._scenario["own"]

    @property
    def sensors(self) -> int:
        return self._scenario["sensors"]

    @property
    def site(self) -> str:
        """The scenario apart from its price and budget."""
        return self._scenario["site"]

    @cached_property
    def case(self) -> str:
        """The problem, and how long it was scored."""
        return digest([self.site, self._scenario["radio"], self.config["evaluation"] | {"seed": None}])

    @cached_property
    def scheduler(self) -> str:
        """The same for a run and its evaluations."""
        return (
            fingerprint(self.run.scheduler)
            if self.run.scheduler.exists()
            else digest(self.results["policies"].get("agent"))
        )

    @cached_property
    def agent(self) -> str:
        """All that made the scheduler, but for its seed."""
        config, trained_on = self.config, (self.config.get("trained_on") or {}).get("scenario")
        # One that was trained where it is scored is the same policy in every case.
        trained_on = None if trained_on is None or trained_on == self.run.scenario_digest else trained_on
        if (
            config["run"] is not None
            and "trained_on" not in config
            and any(name.startswith("channel") for name in config["overrides"])
        ):
            # An evaluation of format 1 does not say on which channels its scheduler was trained.
            trained_on = self.scheduler
        trainer = {
            name: value
            for name, value in config["trainer"].items()
            if value is not None and name != "max_epochs"
        }
        settings = [
            config["agent"] | {"episodes": None},
            config["trainer"].get("max_epochs") or config["episodes"],
            trainer,
        ]
        return digest(
            [
                sorted(flatten(dict(enumerate(settings))).items()),
                config["callbacks"],
                trained_on,
                self._code("agent"),
            ]
        )

    def baseline(self, name: str) -> str:
        table = self.results["policies"][name].get("table")
        options = {
            key: value
            for key, value in (self.config["baseline"].get(name) or {}).items()
            if key != "optional"
        }
        solver = self.config["optimum"] if name == "optimal" else None
        return digest(
            [
                name,
                table or sorted(flatten(options).items()),
                solver,
                self._code("baseline") if "_target_" in options else None,
            ]
        )

    def value(self, name: str) -> str:
        """A setting as a reader would write it; for a group, the choice that was typed or else its kind."""
        value: Any = self.config
        for part in name.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        if name == "agent":
            return str(value["name"])
        if isinstance(value, dict) or (value is None and name in self.config["overrides"]):
            return str(self.config["overrides"].get(name, (value or {}).get("kind", "default")))
        return "default" if value is None else str(value).lower() if isinstance(value, bool) else str(value)

    def _code(self, group: str) -> list[Any]:
        return [self.results.get("sources", {}).get(target) for _, target in targets_in(self.config[group])]


def flatten(settings: Any, prefix: str = "") -> dict[str, Any]:
    """By dotted name, without those that are null."""
    if not isinstance(settings, dict):
        return {} if settings is None else {prefix[:-1]: settings}
    return {
        name: value
        for key, inner in settings.items()
        for name, value in flatten(inner, f"{prefix}{key}.").items()
    }


def labelled(
    runs: Iterable[Finished], identity: Callable[[Finished], str], groups: Sequence[str], fallback: str
) -> list[tuple[Settings, list[Finished]]]:
    """The runs by identity, each group with the fewest settings within `groups` that tell it from the others.

    What was typed only chooses the words. Where no setting differs, the label is `fallback` and a digest.
    """
    members = defaultdict(list)
    for run in runs:
        members[identity(run)].append(run)
    firsts = {key: own[0] for key, own in members.items()}

    def concerned(names: Iterable[str]) -> list[str]:
        return [
            name
            for name in dict.fromkeys(names)
            if name not in INCIDENTAL and f"{name}.".startswith(tuple(f"{one}." for one in groups))
        ]

    def labels(names: list[str]) -> dict[str, Settings]:
        return {key: tuple((name, run.value(name)) for name in names) for key, run in firsts.items()}

    typed = concerned(name for run in firsts.values() for name in run.config["overrides"])
    resolved = concerned([*groups, *(name for run in firsts.values() for name in flatten(run.config))])
    varied = [name for name in typed if len(set(labels([name]).values())) > 1]
    names = [
        name for name in varied if all(len({run.value(name) for run in own}) == 1 for own in members.values())
    ]
    for name in (name for name in resolved if name not in ("overrides", "trained_on.scenario")):
        names += [name] * (len(set(labels([*names, name]).values())) > len(set(labels(names).values())))
    found = labels(names)
    clashes = [key for key, label in found.items() if list(found.values()).count(label) > 1]
    found |= {key: (*found[key], (fallback, key[:6])) for key in clashes}
    return sorted(
        ((found[key], own) for key, own in members.items()),
        key=lambda group: [_natural(value) for _, value in group[0]],
    )


def _natural(text: str) -> list[tuple[str, float]]:
    """Sorts 6x3 before 20x10, and 1e-05 before 0.001."""
    pieces = re.findall(r"(\D*)(\d+\.?\d*(?:e[-+]?\d{1,2}\b)?)?", text)
    return [(word, float(number or 0)) for word, number in pieces]
