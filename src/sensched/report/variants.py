"""Sorts the policies of many runs into variants, such as the agent with and without replay."""

from collections import defaultdict
from typing import NamedTuple

from sensched.analysis.scoring.results import AGENT
from sensched.report.identity import Finished
from sensched.report.labels import Settings, describe, labelled
from sensched.storage.scenario_file import digest
from sensched.targets import is_named

OF_AGENT = ("agent", "episodes", "trainer", "callbacks", "trained_on")


class Variant(NamedTuple):
    """A policy with one choice of its settings, and the runs that scored it in any case."""

    policy: str
    label: str
    runs: list[Finished]
    settings: Settings = ()


def find_variants(runs: list[Finished]) -> list[Variant]:
    """Those of the baselines, and then those of the agent."""
    scored_in = defaultdict(list)
    for run in runs:
        for policy in run.scores.policies:
            scored_in[policy].append(run)
    agent_runs = scored_in.pop(AGENT, [])
    variants = []
    for name, own in scored_in.items():
        variants += _baseline_variants(name, own)
    return variants + _agent_variants(agent_runs)


def _baseline_variants(name: str, runs: list[Finished]) -> list[Variant]:
    """Variants need labels only where two of them meet in a case."""
    cases = {run.case for run in runs}
    variants_in_cases = {(run.case, run.baseline(name)) for run in runs}
    if len(variants_in_cases) == len(cases):
        return [Variant(name, name, runs)]
    groups = [f"baseline.{name}"]
    if name == "optimal":
        groups.append("optimum")
    variants = []
    for settings, own in labelled(runs, lambda run: run.baseline(name), groups, "version"):
        options = describe(settings).replace(f"baseline.{name}.", "")
        variants.append(Variant(name, f"{name} ({options})", own, settings))
    return variants


def _agent_variants(runs: list[Finished]) -> list[Variant]:
    schedulers = defaultdict(set)
    for run in runs:
        schedulers[_origin(run)].add(run.scheduler)

    def identity(run: Finished) -> str:
        if len(schedulers[_origin(run)]) == 1:
            return run.agent
        # Two schedulers of one origin differ by something that was not recorded, so each stands alone.
        return digest([run.agent, run.scheduler])

    groups = labelled(runs, identity, OF_AGENT, "scheduler")
    return [Variant(AGENT, _agent_label(settings, own[0]), own, settings) for settings, own in groups]


def _origin(run: Finished) -> tuple:
    """All that is known to shape a scheduler file. Runs that agree in it should hold the same file."""
    return run.case, run.agent, run.settings.seed, run.toolchain


def _agent_label(settings: Settings, run: Finished) -> str:
    """An agent goes by its name if it is the user's own, or if no setting tells it from the others."""
    name = run.settings.agent_name
    others = tuple(setting for setting in settings if setting[1] != name)
    is_unlabelled = all(setting == "scheduler" for setting, _ in settings)
    if is_unlabelled or is_named(run.settings.agent):
        return describe((("agent", name), *others))
    return describe(settings)
