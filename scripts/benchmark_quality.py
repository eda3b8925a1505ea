"""How close the agents come to the best possible on the paper's problem. The rival is the index policy."""

import dataclasses
from argparse import Namespace

import numpy as np
from benchmarking import LARGE, REFERENCE, SETS, config, drawn, run_cases, train, untrained
from gaps import chosen, frozen, gaps, sum_up, trained_policy

from sensched import GilbertElliott, Plan, Policy, Scenario, Trace, compare, evaluate, load_scenario, read_log
from sensched.analysis.bounds.relaxation import relaxation_bound
from sensched.analysis.optimum.policy import Optimum
from sensched.analysis.scoring.evaluation import lay_out
from sensched.problem.channels.protocol import Layout
from sensched.readers.logs.log_file import common_slots
from sensched.scheduling.baselines.blind import GreedyCovariance
from sensched.scheduling.baselines.index import IndexPolicy
from sensched.scheduling.rollouts import play
from sensched.tasks.building.assembly import build_scenario

PAPERS = ["random", "round_robin", "greedy_holding_time", "greedy_covariance"]
LINKS = ("gw_93ddec05", "gw_02070479", "gw_141b05c2")
# However few slots are asked for, the scored part of a log is played whole.
ONE_PASS = Plan(1)


def sets(options: Namespace) -> None:
    """Gap to the reference optimum on the ten sets, over 1 million slots a seed."""
    rows = []
    for name in chosen(SETS, options):
        rows.append(gaps(name, frozen(name), REFERENCE[name]["optimum_lower_bound"], 1_000_000, options))
    sum_up(rows)


def small(options: Namespace) -> None:
    """dqn_small against the best of the paper's four baselines, on the ten sets."""
    wins = []
    worst = 0.0
    for name in chosen(SETS, options):
        agents = {str(seed): train(frozen(name), seed, "agent=dqn_small")[0] for seed in range(options.seeds)}
        scores = compare(frozen(name), agents, baselines=PAPERS).scores.policies
        costs = np.array([scores[seed].average_cost for seed in agents])
        best_baseline = min(scores[baseline].average_cost for baseline in PAPERS)
        greedy = scores["greedy_covariance"].average_cost
        wins.extend(costs < best_baseline)
        worst = max(worst, costs.max() / greedy)
        print(f"{name}: {costs.round(2)}, greedy covariance {greedy:.2f}", flush=True)
    print(f"ahead in {sum(wins)} of {len(wins)} runs; at worst {worst:.3f} times greedy covariance")


def large(options: Namespace) -> None:
    """Gap to the reference relaxation bound, over 400,000 slots a seed."""
    for name in chosen(LARGE, options):
        gaps(name, frozen(name), REFERENCE[name]["relaxation_lower_bound"], 400_000, options)


def thousand(options: Namespace) -> None:
    """Gap to the relaxation bound at 1000 x 100, over 50,000 slots a seed."""
    scenario = drawn(1000, 100)
    gaps("1000 x 100", scenario, relaxation_bound(scenario.knowledge, scenario.channels), 50_000, options)


def units(options: Namespace) -> None:
    """Gap on set_04 with all noise scaled, over 400,000 slots a seed."""
    base = load_scenario("set_04")
    for scale in (1e-6, 1, 1e6):
        processes = [dataclasses.replace(one, W=scale * one.W, V=scale * one.V) for one in base.processes]
        bound = scale * REFERENCE["set_04"]["optimum_lower_bound"]
        gaps(f"noise x {scale:g}", Scenario(processes, base.channels), bound, 400_000, options)


def channels(options: Namespace) -> None:
    """Cost above greedy covariance's on hidden Markov and fading channels, over 50,000 slots a seed."""
    cases = [
        ("markov", 6, 3),
        ("fading", 10, 5),
        ("fading", 40, 20),
        ("fading_harsh", 10, 5),
        ("fading_harsh", 40, 20),
    ]
    for kind, sensors, count in cases:
        scenario = drawn(sensors, count, f"channel={kind}")
        greedy = evaluate(scenario, GreedyCovariance(scenario.knowledge), Plan(50_000)).mean
        gaps(f"{kind} {sensors} x {count}", scenario, greedy, 50_000, options)


def trace(options: Namespace) -> None:
    """Excess against the index policy's, and forecast log-loss, on the last 30% of three real links."""
    log = Trace(common_slots(read_log(options.log, LINKS)), LINKS)
    savings = []
    for name in SETS[:3]:
        scenario = Scenario(frozen(name).processes, log)
        policies = [trained_policy(scenario, seed, options) for seed in range(options.seeds)]
        index = excess_on_log(scenario, IndexPolicy(scenario.knowledge))
        control = excess_on_log(scenario, untrained(scenario, 0))
        agent = [excess_on_log(scenario, policy) for policy in policies]
        saving = 1 - np.mean(agent) / index
        savings.append(saving)
        print(
            f"{name}: excess {np.round(agent, 3)}, index {index:.3f}, untrained {control:.3f}, "
            f"saving {saving:.1%}",
            flush=True,
        )
    print(f"mean saving {np.mean(savings):.1%}, log-loss {log_loss(scenario, policies[0]):.4f}")


def excess_on_log(scenario: Scenario, policy: Policy) -> float:
    return evaluate(scenario, policy, ONE_PASS).mean - scenario.knowledge.floor


def log_loss(scenario: Scenario, policy: Policy) -> float:
    """That of the policy's forecasts, over the scored part of a log."""
    # Each forecast is read after one slot and scored on the next, so the last warm-up slot is played too.
    layout = lay_out(scenario, ONE_PASS)
    layout = layout._replace(warmup=layout.warmup - 1, length=layout.length + 1)
    likelihoods = []
    chances = None
    for observation, _, acks, _ in play(scenario, policy, layout, 0):
        if chances is not None:
            likelihoods.append(np.where(acks, chances, 1 - chances))
        chances = policy.forecaster.link_chances(observation._replace(acks=acks))[:, 0]
    return -np.log(likelihoods).mean()


def swap(options: Namespace) -> None:
    """Gap after the best and worst channel swap, over 200 runs a seed. The optimum stays the same."""
    for name in SETS:
        scenario = frozen(name)
        layout = Layout(best_and_worst_swapped(scenario.channels), rollouts=200, warmup=0, length=2000)
        by_seed = []
        for seed in range(options.seeds):
            slots = play(scenario, trained_policy(scenario, seed, options), layout, seed)
            by_seed.append([costs.sum(axis=1).mean() for *_, costs in slots])
        gap = np.mean(by_seed, axis=0) / REFERENCE[name]["optimum_lower_bound"] - 1
        print(
            f"{name}: slots 0-500 {gap[:500].mean():.2%}, 500-1000 {gap[500:1000].mean():.2%}, "
            f"1500-2000 {gap[1500:].mean():.2%}",
            flush=True,
        )


def best_and_worst_swapped(channels: GilbertElliott) -> GilbertElliott:
    best = channels.delivery.argmax()
    worst = channels.delivery.argmin()
    order = np.arange(channels.count)
    order[best] = worst
    order[worst] = best
    return GilbertElliott(channels.p[order], channels.q[order])


def unseen(options: Namespace) -> None:
    """Gap to the certified optimum on newly drawn 6 x 3 scenarios, over 1 million slots a seed."""
    for seed in range(101, 106):
        scenario = build_scenario(config(f"scenario_seed={seed}"))
        gaps(f"scenario_seed={seed}", scenario, Optimum(scenario).lower_bound, 1_000_000, options)


if __name__ == "__main__":
    run_cases(__doc__, sets, small, large, thousand, units, channels, trace, swap, unseen)
