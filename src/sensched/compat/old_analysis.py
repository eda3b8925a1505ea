"""Findings as dictionaries, and the compiled loops with their arrays as separate arguments."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sensched.analysis.bounds import best_responses as responses
from sensched.analysis.findings import (
    CostFindings,
    Findings,
    LinkChances,
    OptimumFindings,
    PaperCondition,
    ProcessFindings,
    StabilityFindings,
)
from sensched.analysis.link_statistics import LinkReport
from sensched.analysis.optimum import bellman
from sensched.analysis.periodic import annealing
from sensched.report.analysis import findings_tables
from sensched.report.formats import Table
from sensched.tasks.analyzing import Analysis


def analysis_tables(analysis: dict[str, Any]) -> list[Table]:
    return findings_tables(typed_findings(analysis))


def link_figure(analysis: dict[str, Any], path: str | Path | None = None) -> Any:
    return Analysis(typed_findings(analysis)).plot(path)


def typed_findings(entries: Mapping[str, Any]) -> Findings:
    """From the content of an analysis.json of either format."""
    links = entries.get("links")
    chances = None
    if "link_success" in entries:
        chances = LinkChances(entries["link_success"], entries["names"], entries["channel_names"])
    return Findings(
        processes=_processes(entries),
        notes=entries["notes"],
        stability=_stability(entries) if "margin" in entries else None,
        link_chances=chances,
        costs=_costs(entries) if "margin" in entries else None,
        measured_links=links and {name: LinkReport(**link) for name, link in links.items()},
        scenario=entries.get("scenario"),
        version=entries.get("version"),
    )


def _processes(entries: Mapping[str, Any]) -> ProcessFindings:
    traces = entries["steady_state_traces"]
    weights = entries["weights"]
    return ProcessFindings(
        names=entries["names"],
        cost=entries.get("cost", "cost"),
        spectral_radii=entries["spectral_radii"],
        steady_state_traces=traces,
        weights=weights,
        floors=entries.get("floors") or [weight * trace for weight, trace in zip(weights, traces)],
        floor=entries["floor"],
    )


def _stability(entries: Mapping[str, Any]) -> StabilityFindings:
    paper = None
    if entries["paper_condition"] is not None:
        paper = PaperCondition(entries["paper_decay_rate"], entries["paper_margin"])
    return StabilityFindings(
        stable=entries["stable"],
        kind=entries.get("stability_test", "exact" if entries["stability_is_exact"] else "sufficient"),
        limiting_process=entries["limiting_process"],
        limiting_radius=entries.get("limiting_radius", entries["spectral_radius_max"]),
        loss_decay_rate=entries["loss_decay_rate"],
        margin=entries["margin"],
        unbounded=entries.get("unbounded", []),
        doubtful=entries.get("doubtful", []),
        paper=paper,
        notes=entries.get("stability_notes", []),
    )


def _costs(entries: Mapping[str, Any]) -> CostFindings:
    optimum = entries.get("optimum")
    return CostFindings(
        lower_bound=entries["lower_bound"],
        lower_bound_method=entries["lower_bound_method"],
        lower_bounds=entries["lower_bounds"],
        optimum=optimum and OptimumFindings(optimum["caps"], optimum["converged"]),
        exact_costs=entries["exact_costs"],
    )


def improve(
    values: np.ndarray,
    digits: np.ndarray,
    memory_of: np.ndarray,
    first: np.ndarray,
    offsets: np.ndarray,
    excess: np.ndarray,
    sets: np.ndarray,
    successors: np.ndarray,
    by_memory: np.ndarray,
    by_action: np.ndarray,
    reached: np.ndarray,
    fees: np.ndarray,
    results: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    states = bellman.States(digits, memory_of, first, offsets, excess)
    moves = bellman.Moves(sets, successors, reached, fees)
    bellman.improve(values, states, moves, bellman.Chances(by_memory, by_action), bellman.Improved(*results))


def sweep(
    gains: np.ndarray,
    rows: np.ndarray,
    chances: np.ndarray,
    following: np.ndarray,
    damping: float,
    sweeps: int,
) -> np.ndarray:
    return bellman.sweep(gains, bellman.Chain(following, chances, rows), damping, sweeps)


def respond_by_holding_time(
    costs: np.ndarray,
    ends: np.ndarray,
    chances: np.ndarray,
    prices: np.ndarray,
    gains: np.ndarray,
    usage: np.ndarray,
) -> bool:
    return responses.respond_by_holding_time(
        responses.CostRows(costs, ends), responses.Options(chances, prices), gains, usage
    )


def respond_by_history(
    costs: np.ndarray, chances: np.ndarray, prices: np.ndarray, values: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return responses.respond_by_history(costs, responses.Options(chances, prices), values, shares)


def respond_for_slots(
    costs: np.ndarray,
    ends: np.ndarray,
    chances: np.ndarray,
    prices: np.ndarray,
    values: np.ndarray,
    slots: int,
) -> None:
    responses.respond_for_slots(
        responses.CostRows(costs, ends), responses.Options(chances, prices), values, slots
    )


def _annealing_problem(problem: tuple, table: np.ndarray) -> Any:
    sums, losses, prices, most_cells = problem
    channels = table.shape[1]
    return annealing.Problem(
        sums,
        losses[None],
        losses[None, ..., 0],
        prices,
        most_cells,
        np.arange(channels),
        channels,
        table.size,
    )


def sensor_cost(table: np.ndarray, sensor: int, problem: tuple, scratch: np.ndarray) -> float:
    [frame] = annealing.frames_of(table[None])
    return annealing.sensor_cost(frame, sensor, _annealing_problem(problem, table), scratch)


def table_costs(tables: np.ndarray, problem: tuple) -> np.ndarray:
    return annealing.frame_costs(annealing.frames_of(tables), _annealing_problem(problem, tables[0]))


def anneal(
    table: np.ndarray, problem: tuple, lowest: int, repeat: bool, temperatures: np.ndarray, draws: np.ndarray
) -> None:
    [frame] = annealing.frames_of(table[None])
    annealing.anneal(frame, _annealing_problem(problem, table), lowest, repeat, temperatures, draws)
    table[:] = frame[0].reshape(table.shape)
