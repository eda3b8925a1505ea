"""Whole commands, beside an earlier commit or at two sizes. Needs git. Run nothing else beside it."""

import gzip
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas
from benchmarking import ROOT, run_cases

GATEWAY = """
import sys, time, numpy, sensched
scheduler = sensched.load_scheduler(sys.argv[1])
outcomes = (numpy.random.default_rng(0).random((10_000, scheduler.knowledge.channels)) < 0.7).tolist()
started = time.perf_counter()
for acks in outcomes:
    scheduler.schedule()
    scheduler.observe(acks)
print((time.perf_counter() - started) / 10)
"""
DQN_STEP = """
import sensched
history = sensched.train("set_04", "dqn_small", episodes=5, episode_slots=500).history
print((history[-1]["seconds"] - history[0]["seconds"]) / 2)
"""
READ_LOG = """
import sys, time, sensched
read_log = sensched.read_log
started = time.perf_counter()
read_log(sys.argv[1])
print(time.perf_counter() - started)
"""
READ_RECORDING = READ_LOG.replace("read_log", "read_recording")


@contextmanager
def earlier(options: Namespace) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", options.against], cwd=ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder, ROOT / "src"], check=True)
        yield Path(folder)


def python(checkout: Path, *arguments: str) -> tuple[str, float, float]:
    """What it printed, its seconds, and its peak memory in GB."""
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"PYTHONPATH": str(checkout / "src")}
        started = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, *arguments], cwd=folder, env=env, stdout=subprocess.PIPE, text=True
        )
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise SystemExit(f"this failed: {' '.join(arguments)}")
        return (
            printed,
            time.perf_counter() - started,
            usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6),
        )


def defaults(options: Namespace) -> None:
    """The default train and analyze, taking turns with the earlier commit, once for each of --seeds."""
    with earlier(options) as old:
        # The first call after installing compiles the analyses.
        for checkout in (old, ROOT):
            python(checkout, "-m", "sensched", "analyze")
        for command in ("train", "analyze"):
            turns = [
                [python(one, "-m", "sensched", command)[1] for one in (old, ROOT)]
                for _ in range(options.seeds)
            ]
            before, now = np.median(turns, 0)
            print(f"{command}: {now:.1f} s, {now / before:.2f} times the {before:.1f} s before", flush=True)


def slots(options: Namespace) -> None:
    """A step of the small DQN, and a slot at the gateway, taking turns with the earlier commit."""
    brief = ["scenario=set_04", "episodes=1", "baseline=none", "evaluation.slots=160"]
    with earlier(options) as old:
        run = f"{old}/run"
        python(old, "-m", "sensched", "train", *brief, f"hydra.run.dir={run}")
        for name, code in (("a step of the DQN", DQN_STEP), ("a slot at the gateway", GATEWAY)):
            turns = [
                [float(python(one, "-c", code, run)[0]) for one in (old, ROOT)] for _ in range(options.seeds)
            ]
            before, now = np.min(turns, 0)
            print(f"{name}: {now:.3f} ms, {now / before:.2f} times the {before:.3f} ms before", flush=True)


def links(options: Namespace) -> None:
    """A slot at the gateway with 40 x 10 links, against the earlier commit's with 100 x 20 channels."""
    brief = ["system=frozen", "channel=frozen", "episodes=1", "baseline=none", "evaluation.slots=160"]
    times = []
    with earlier(options) as old:
        for checkout, name in ((old, "large_100x20"), (ROOT, "links_40x10"), (ROOT, "large_100x20")):
            run = f"{old}/run{len(times)}"
            python(checkout, "-m", "sensched", "train", *brief, f"system.name={name}", f"hydra.run.dir={run}")
            times.append(min(float(python(checkout, "-c", GATEWAY, run)[0]) for _ in range(options.seeds)))
            print(
                f"{name} {'before' if checkout == old else 'now'}: {times[-1]:.3f} ms, "
                f"{times[-1] / times[0]:.2f}x"
            )


def scale(options: Namespace) -> None:
    """A whole training run, and a slot at the gateway, with 1,000 and 10,000 sensors on 100 channels."""
    times = []
    slots = []
    for sensors in (1000, 10_000):
        with tempfile.TemporaryDirectory() as run:
            settings = [
                f"system.sensors={sensors}",
                "channel.count=100",
                "baseline=index",
                f"hydra.run.dir={run}",
            ]
            table, seconds, memory = python(ROOT, "-m", "sensched", "train", *settings)
            times.append(seconds)
            slots.append(float(python(ROOT, "-c", GATEWAY, run)[0]))
        print(f"{table}{sensors} sensors: {seconds:.0f} s, {seconds / times[0]:.1f}x, {memory:.2f} GB")
        print(f"at the gateway: {slots[-1]:.2f} ms, {slots[-1] / slots[0]:.1f}x", flush=True)


def shared(options: Namespace) -> None:
    """A whole run on molene_temperature.csv, and on 100 sensors of one process, beside the default run."""
    lossy = ["channel=bernoulli", "channel.success=0.8"]
    molene = Path(options.data).absolute() / "molene_temperature.csv"
    default = np.median([python(ROOT, "-m", "sensched", "train")[1] for _ in range(options.seeds)])
    with tempfile.TemporaryDirectory() as folder:
        field = Path(folder) / "field.csv"
        np.savetxt(
            field, _field_readings(), "%.3f", ",", header=",".join(f"s{n}" for n in range(100)), comments=""
        )
        for path, count in ((molene, 4), (field, 10)):
            run = f"{folder}/{path.stem}"
            settings = ["system=recording", f"system.path={path}", *lossy, f"channel.count={count}"]
            table, seconds, memory = python(
                ROOT, "-m", "sensched", "train", *settings, f"hydra.run.dir={run}"
            )
            slot = float(python(ROOT, "-c", GATEWAY, run)[0])
            print(f"{table}{path.name}: {seconds:.0f} s, {seconds / default:.1f} times {default:.1f} s")
            print(f"{memory:.2f} GB; a slot at the gateway takes {slot:.2f} ms", flush=True)


def reading(options: Namespace) -> None:
    """Reading the export that --log names, beside the earlier commit, and at ten times its length."""
    _time_reading(options, READ_LOG, _repeated_export)


def recording(options: Namespace) -> None:
    """The same for a recording with a date in its first column, which --log names."""
    _time_reading(options, READ_RECORDING, _repeated_recording)


def _time_reading(options: Namespace, code: str, repeated: Callable[[str, int, Path], str]) -> None:
    file = str(Path(options.log).absolute())
    with earlier(options) as before:
        runs = [[float(python(one, "-c", code, file)[0]) for one in (before, ROOT)] for _ in range(5)]
    then, now = np.min(runs, axis=0)
    print(f"{now:.2f} s, {now / then:.2f} times as long as at {options.against}")
    _, _, imports = python(ROOT, "-c", "import sensched; sensched.read_log")
    with tempfile.TemporaryDirectory() as folder:
        for copies in (1, 10):
            seconds, _, peak = python(ROOT, "-c", code, repeated(file, copies, Path(folder)))
            print(f"{copies:2} times the records: {float(seconds):.1f} s, {1000 * (peak - imports):.0f} MB")


def _repeated_recording(file: str, copies: int, folder: Path) -> str:
    """Its rows again and again, with a clock that runs on."""
    rows = pandas.read_csv(file, index_col=0, parse_dates=True)
    repeated = pandas.concat(copies * [rows])
    step = rows.index[1] - rows.index[0]
    repeated.index = pandas.date_range(rows.index[0], periods=len(repeated), freq=step, name=rows.index.name)
    repeated.to_csv(folder / f"{copies}.csv")
    return str(folder / f"{copies}.csv")


def _repeated_export(export: str, copies: int, folder: Path) -> str:
    """The records of a ChirpStack export again and again, with a counter that runs on."""
    with gzip.open(export, "rt", encoding="utf-8") as file:
        records = [json.loads(line) for line in file]
    counters = [record["fCnt"] for record in records if "fCnt" in record]
    span = max(counters) - min(counters) + 1
    path = folder / f"{copies}.ndjson"
    with path.open("w", encoding="utf-8") as file:
        for copy, record in itertools.product(range(copies), records):
            counter = {"fCnt": record["fCnt"] + copy * span} if "fCnt" in record else {}
            print(json.dumps(record | counter), file=file)
    return str(path)


def _field_readings() -> np.ndarray:
    """3,000 slots of heat that spreads among 100 random points of a square."""
    rng = np.random.default_rng(0)
    points = rng.random((100, 2))
    nearness = np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / 0.3)
    A = 0.85 * np.eye(100) + 0.12 * nearness / nearness.sum(1, keepdims=True)
    readings = rng.multivariate_normal(np.zeros(100), nearness, 3000)
    for slot in range(1, len(readings)):
        readings[slot] += A @ readings[slot - 1]
    return readings


if __name__ == "__main__":
    run_cases(__doc__, defaults, slots, links, scale, shared, reading, recording)
