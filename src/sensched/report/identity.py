"""What a finished run is: which problem it was on, and which policies it scored.

That follows from its saved scenario and resolved settings, never from what was typed.
Each identity is a digest. Runs are averaged only where their digests agree.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from sensched import compat
from sensched.analysis.scoring.results import AGENT, Results
from sensched.checks import InputError
from sensched.report.history import History, Rows
from sensched.settings.run_config import TRIGGERS, RunConfig, Section
from sensched.settings.scenario_names import scenario_name
from sensched.storage.channel_entries import read_channels
from sensched.storage.runs import HISTORY, SCENARIO, Run
from sensched.storage.scenario_file import digest
from sensched.storage.scheduler_file import SCHEDULER_FORMAT, fingerprint, reading_archive
from sensched.targets import TARGET, targets_in
from sensched.triggers.findings import Findings

REDRAWN = (
    "these cases do not all have the same processes, since those that are too unstable for their channels "
    "are drawn again. To vary the channels alone, fix the processes, as with system=frozen system.name=set_04"
)


class _Outline(NamedTuple):
    """All that is kept of a scenario, since those of a sweep may be large."""

    site: str
    plants: str
    radio: Section | None
    sensors: int
    has_own_channels: bool


@dataclass(frozen=True)
class Finished:
    """A run that has results. `settings`, `scores` and `training` give its documents with attributes.

    Attributes:
        run: its folder.
        config: the content of config.yaml.
        results: the content of results.json.
        history: the episodes of history.json, if there are any.
    """

    run: Run
    config: dict[str, Any]
    results: dict[str, Any]
    history: Rows

    @cached_property
    def validation(self) -> Rows:
        """The validations of history.json."""
        return self.run.read(HISTORY).get("validation", []) if self.history else []

    @cached_property
    def settings(self) -> RunConfig:
        return RunConfig.from_dict(self.config)

    @cached_property
    def scores(self) -> Results:
        return Results.from_dict(self.results)

    @cached_property
    def trigger_findings(self) -> Findings | None:
        """None unless it is a run of triggers."""
        return Findings.from_dict(self.results[TRIGGERS]) if TRIGGERS in self.results else None

    @cached_property
    def training(self) -> History:
        return History.from_rows(self.history, self.validation)

    @property
    def has_own_channels(self) -> bool:
        """Whether the channel model is the user's code."""
        return self._outline.has_own_channels

    @property
    def sensors(self) -> int:
        return self._outline.sensors

    @cached_property
    def channel_count(self) -> int:
        return read_channels(self.run.folder / SCENARIO).count

    @cached_property
    def scenario_name(self) -> str:
        return self.scores.scenario or scenario_name(self.config, self.sensors, self.channel_count)

    @property
    def was_trained_elsewhere(self) -> bool:
        return self._trained_elsewhere() is not None

    @property
    def site(self) -> str:
        """The scenario apart from its price and budget."""
        return self._outline.site

    @property
    def plants(self) -> str:
        """The processes alone."""
        return self._outline.plants

    @cached_property
    def case(self) -> str:
        """The problem, and how long it was scored."""
        scoring = {**self.settings.evaluation, "seed": None}
        triggers = _without(self.settings.triggers, "estimator", "quantity")
        return digest([self.site, self._outline.radio, scoring, triggers])

    @cached_property
    def scheduler(self) -> str:
        """The same for a run and its evaluations."""
        if self.run.agent_file is not None:
            return fingerprint(self.run.agent_file)
        return digest(self.results["policies"].get(AGENT))

    @cached_property
    def toolchain(self) -> tuple[bool, int | None]:
        """Whether training was compiled, and the format of the scheduler file.

        These change the bytes of a scheduler, but not which policy it is.
        """
        return bool(self.settings.agent.get("compiled")), self._scheduler_format()

    @cached_property
    def agent(self) -> str:
        """All that made the scheduler, but for its seed."""
        settings = self.settings
        agent = _without(settings.agent, "episodes", "compiled")
        episodes = settings.trainer.get("max_epochs") or settings.episodes
        trainer = _without(settings.trainer, "max_epochs")
        training = _in_order(dict(enumerate([agent, episodes, trainer])))
        return digest([training, settings.callbacks, self._trained_elsewhere(), self._code(settings.agent)])

    def baseline(self, name: str) -> str:
        """All that made the baseline `name`."""
        options = _without(self.settings.baseline.get(name) or {}, "optional")
        definition = self.scores.policies[name].table or _in_order(options)
        solver = self.settings.optimum if name == "optimal" else None
        code = self._code(self.settings.baseline) if TARGET in options else None
        return digest([name, definition, solver, code])

    def value(self, name: str) -> str:
        """A setting as a reader would write it; for a group, the choice that was typed or else its kind."""
        if name in ("agent", f"agent.{TARGET}"):
            return self.settings.agent_name
        value = _look_up(self.config, name)
        typed = self.settings.overrides
        if value is None:
            return str(typed.get(name, "default"))
        if isinstance(value, dict):
            return str(typed.get(name, value.get("kind", "default")))
        if isinstance(value, bool):
            return str(value).lower()
        return str(value)

    @cached_property
    def _outline(self) -> _Outline:
        scenario = self.run.read(SCENARIO)
        channels = scenario["channels"]
        is_own = isinstance(channels, dict) and channels.get("kind") == "own"
        # The scenario file only names a model of the user's, so its settings and code stand for it.
        model = None
        if is_own:
            model = [self.settings.channel, self.settings.scenario_seed, self._code(self.settings.channel)]
        radio = scenario.get("radio")
        repeats = (radio or {}).get("repeat", False)
        extension = (
            [scenario["extension"], self._code(self.settings.extension)] if "extension" in scenario else []
        )
        site = digest([scenario["processes"], channels, model, repeats, *extension])
        sensors = sum(len(process.get("sensors", [process])) for process in scenario["processes"])
        return _Outline(site, digest(scenario["processes"]), radio, sensors, is_own)

    def _trained_elsewhere(self) -> str | None:
        """Where the agent was trained. None if here, so that it is the same policy in every case."""
        trained_on = self.settings.other.get("trained_on") or {}
        scenario = trained_on.get("scenario")
        if scenario == "unknown":
            # Two unknown scenarios need not be the same one.
            return self.scheduler
        if scenario is None or scenario == self.run.scenario_digest:
            return None
        return scenario

    def _scheduler_format(self) -> int | None:
        """None if there is no readable file, which the tables can do without."""
        archive = reading_archive(self.run.scheduler, SCHEDULER_FORMAT, "a scheduler")
        with suppress(InputError), archive as (header, _):
            return header["format"]
        return None

    def _code(self, section: Section) -> list[str | None]:
        """A digest of each part of the user's code that `section` names."""
        return [self.scores.sources.get(target) for _, target in targets_in(section)]


def were_redrawn(runs: Iterable[Finished]) -> bool:
    """Whether one `scenario_seed` gave these runs different processes, as it may on different channels."""
    plants = defaultdict(set)
    for run in runs:
        if run.settings.system.get("kind") == "paper":
            plants[digest([run.settings.system, run.settings.scenario_seed])].add(run.plants)
    return any(len(own) > 1 for own in plants.values())


def flatten(settings: Any, prefix: str = "") -> dict[str, Any]:
    """Nested settings by their dotted names, without those that are null."""
    if settings is None:
        return {}
    if not isinstance(settings, dict):
        return {prefix.removesuffix("."): settings}
    flat = {}
    for key, inner in settings.items():
        flat.update(flatten(inner, f"{prefix}{key}."))
    return flat


def _in_order(settings: dict[Any, Any]) -> list[tuple[str, Any]]:
    """The same however the settings are ordered, and whether one is null or absent."""
    return sorted(flatten(settings).items())


def _without(section: Section, *names: str) -> Section:
    return {name: value for name, value in section.items() if name not in names}


def _look_up(config: dict[str, Any], dotted_name: str) -> Any:
    value: Any = config
    for part in dotted_name.split("."):
        if not isinstance(value, dict):
            return None
        value = value.get(part)
    return value


compat.keep_old_names(__name__)
