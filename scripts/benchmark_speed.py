"""Times and memory, on one thread. Run nothing else beside it."""

import gzip
import resource
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np
from benchmarking import LARGE, REFERENCE, SETS, drawn, run_cases, timed, train

import sensched
from sensched import InputError, Plan, Scenario, evaluate, load_scenario, load_scheduler, read_log
from sensched.analysis.bounds.relaxation import relaxation_bound
from sensched.analysis.optimum.policy import Optimum
from sensched.analysis.periodic.search import best_schedule
from sensched.storage.scheduler_file import save_policy
from sensched.tasks.baselines import BUILT_IN


def peak_gb() -> float:
    """The most memory that this process has used. macOS counts it in bytes, and Linux in kilobytes."""
    units_in_a_gb = 1e9 if sys.platform == "darwin" else 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_in_a_gb


def named(name: str) -> Scenario:
    """A shipped scenario, or else the drawn one of 1000 x 100."""
    return load_scenario(name) if name in REFERENCE else drawn(1000, 100)


def baselines(options: Namespace) -> None:
    """Scored slots a second at 6 x 3, warm-up included in the time."""
    scenario = load_scenario("set_01")
    for name, kind in BUILT_IN.items():
        estimate, seconds = timed(evaluate, scenario, kind(scenario.knowledge), Plan(1_000_000))
        print(f"{name:20} {estimate.slots / seconds / 1e6:.2f} million")


def optimum(options: Namespace) -> None:
    """The certified bound against the reference, on the ten sets."""
    for name in SETS:
        solved, seconds = timed(Optimum, load_scenario(name))
        share = solved.lower_bound / REFERENCE[name]["optimum_lower_bound"]
        print(
            f"{name}: {share:.4%}, converged {solved.converged}, {seconds:.0f} s, peak {peak_gb():.2f} GB",
            flush=True,
        )


def relaxation(options: Namespace) -> None:
    """The relaxation bound against the reference, and at 1000 x 100."""
    for name in (*LARGE, "1000 x 100"):
        scenario = named(name)
        bound, seconds = timed(relaxation_bound, scenario.knowledge, scenario.channels)
        share = f"{bound / REFERENCE[name]['relaxation_lower_bound']:.4%}, " if name in REFERENCE else ""
        print(f"{name}: {share}{seconds:.1f} s")


def training(options: Namespace) -> None:
    """The matching agent's training time by size."""
    train(load_scenario("tiny_2x1"), 0, "episodes=1")
    for name in ("set_04", *LARGE, "1000 x 100"):
        _, seconds = train(named(name), 0, *options.set)
        print(f"{name}: {seconds:.0f} s, peak {peak_gb():.2f} GB", flush=True)


def slot_seconds(scenario: Scenario, *overrides: str) -> tuple[float, int]:
    """The mean time of schedule() and observe(), and the size of the scheduler's file."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scheduler.npz")
        policy, _ = train(scenario, 0, "episodes=1", "agent.episode_slots=100", *overrides)
        save_policy(policy, path)
        scheduler = load_scheduler(path)
        size = path.stat().st_size
    outcomes = (np.random.default_rng(0).random((5000, scenario.channels.count)) < 0.6).tolist()
    started = time.perf_counter()
    for acks in outcomes:
        scheduler.schedule()
        scheduler.observe(acks)
    return (time.perf_counter() - started) / len(outcomes), size


def gateway(options: Namespace) -> None:
    """Time a slot at the gateway, and the size of the scheduler's file."""
    for name, agent in (("set_04", "matching"), ("set_04", "dqn"), ("large_100x20", "matching")):
        seconds, size = slot_seconds(load_scenario(name), f"agent={agent}")
        print(f"{name} {agent}: {1e3 * seconds:.3f} ms, file {size / 1e3:,.0f} kB")


def table(options: Namespace) -> None:
    """The search for a repeating table at 20 x 10, which also picks its length."""
    found, seconds = timed(best_schedule, load_scenario("large_20x10"))
    print(f"{len(found)} slots, found in {seconds:.0f} s")


def validation(options: Namespace) -> None:
    """The share that validation adds to the time of training."""
    for name, agent in (("set_04", "matching"), ("links_40x10", "matching"), ("set_04", "dqn_small")):
        print(f"{name} {agent}: {validation_share(name, agent):.1%}", flush=True)


def validation_share(name: str, agent: str) -> float:
    from sensched.training.callbacks.validation import Validation

    validate = Validation.__call__
    spent = []

    def timed_call(self: Validation) -> float:
        cost, seconds = timed(validate, self)
        spent.append(seconds)
        return cost

    with mock.patch.object(Validation, "__call__", timed_call):
        history = sensched.train(name, agent).history
    return sum(spent) / history[-1]["seconds"]


def wide_lines(rows: int, rng: np.random.Generator) -> Iterator[str]:
    yield "frame,a,b,c,d\n"
    for frame, bits in enumerate(rng.integers(16, size=rows).tolist()):
        outcomes = ",".join(f"{bits:04b}")
        yield f"{frame},{outcomes}\n"


def reception_lines(rows: int, rng: np.random.Generator) -> Iterator[str]:
    yield "Date Time;Gateway;DevEUI;Sequence;RSSI;SNR\n"
    for counter in rng.geometric(0.6, rows).cumsum().tolist():
        yield f"23/01/2024 18:13;roof;d1d1e8;{counter};-115;-8,5\n"


def seconds_to_read(path: Path, lines: Iterator[str]) -> float:
    with path.open("w") as file:
        file.writelines(lines)
    _, seconds = timed(read_log, path)
    return seconds


def logs(options: Namespace) -> None:
    """Reading a million rows and ten million, and refusing a file that expands without end."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log")
        for layout, lines in (("wide", wide_lines), ("reception", reception_lines)):
            short = seconds_to_read(path, lines(10**6, rng))
            long = seconds_to_read(path, lines(10**7, rng))
            print(f"{layout}: {short:.1f} s, and {long / short:.1f}x that for ten times the rows", flush=True)
        path.write_bytes(gzip.compress(b"1,0,1\n" * 2**22) * 400)
        started = time.perf_counter()
        try:
            read_log(path)
        except InputError:
            print(f"a 10 GB expansion is refused in {time.perf_counter() - started:.1f} s")


def sweep_seconds(*overrides: str) -> float:
    command = [sys.executable, "-m", "sensched", "train", "-m", "seed=0,1,2,3", *overrides]
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - started


def launcher(options: Namespace) -> None:
    """A sweep of four default runs, in series against in parallel with joblib."""
    series = sweep_seconds(*options.set)
    parallel = sweep_seconds(*options.set, "launcher=joblib")
    print(f"series {series:.0f} s, parallel {parallel:.0f} s: {series / parallel:.2f}x")


if __name__ == "__main__":
    run_cases(__doc__, baselines, optimum, relaxation, training, gateway, table, validation, logs, launcher)
