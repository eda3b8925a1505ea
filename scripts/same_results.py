"""Checks that this checkout gives the results of an earlier commit, on each kind of problem. Needs git.

    python scripts/same_results.py 9e2bdc1

The earlier commit trains a scheduler for each kind. Both then score it beside the baselines and the
bounds, and must agree up to rounding. With --train, this checkout also trains its own, and the
two agents are set side by side on the same outcomes.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).parents[1]
ROUNDING = 1e-7
# Earlier commits lack these keys, and the notes that begin with these words.
ADDED = ("on_change", "sensor_coverage", "mean_ages", "peak_ages", "Warning: the 95% intervals held")


def shipped(name: str, *more: str) -> list[str]:
    return ["system=frozen", "channel=frozen", f"system.name={name}", *more]


KINDS = {
    "default": [],
    "dqn": shipped("set_04", "agent=dqn_small"),
    "control": shipped("three_loops"),
    "age": shipped("age_d2"),
    "reliable": shipped("age_e1"),
    "raw": shipped("tiny_4x2", "system.sends=measurements"),
    "links": shipped("links_4x2"),
    "bursty_links": ["system.sensors=3", "channel=links", "channel.count=2", "channel.bursty=true"],
    "price": shipped("tiny_3x2", "radio.price=2"),
    "budget": shipped("links_3x2", "radio.budget=0.25"),
    "repeats": shipped("tiny_3x2", "radio.repeat=true"),
    "delay": shipped("tiny_3x2", "radio.delay=1", "radio.command_loss=0.1"),
    "max_silence": shipped("tiny_4x2", "radio.max_silence=8", "radio.budget=0.4"),
    "hopping": shipped("links_4x2", "radio.hopping=[0,1,1]", "radio.timeslots=2"),
    "dqn_network": shipped(
        "tiny_3x2", "agent=dqn_small", "radio.hopping=[0,1,1]", "radio.delay=1", "radio.max_silence=6"
    ),
    "shared": shipped("shared_4x2_a"),
    "recording": ["system=recording", "system.path=readings.csv", "channel.count=1"],
    "fading": ["experiment=fading_10x5"],
    "markov": ["channel=markov"],
    "plants": ["system=plants"],
    "large": shipped("large_40x20"),
    "log": ["system.sensors=4", "channel=trace", "channel.path=log.csv"],
    "survey": ["system.sensors=3", "channel=survey", "channel.path=survey.k7", "channel.gateway=0"],
}
SCORING = ["evaluation.slots=3200", "evaluation.warmup=100", "optimum.max_states=30000"]
BASELINES = ["baseline=[all,optimal,periodic]", "baseline.optimal.optional=true"]


def write_inputs(folder: Path) -> None:
    """An invented packet log, survey and recording."""
    rng = np.random.default_rng(0)
    outcomes = rng.random((2000, 2)) < (0.9, 0.7)
    np.savetxt(folder / "log.csv", outcomes, "%d", ",", header="a,b", comments="")
    rows = ['{"node_count": 4}', "datetime,src,dst,channel,mean_rssi,pdr,tx_count"]
    for hour, node, channel in np.ndindex(4, 3, 2):
        time = f"2020-01-01 0{hour}:{node}{channel}:00"
        rows.append(f"{time},{node + 1},0,{channel + 11},-80,{rng.uniform(0.6, 1):.2f},100")
    (folder / "survey.k7").write_text("\n".join(rows) + "\n")
    readings = rng.normal(size=(1500, 3)).cumsum(0) @ rng.normal(size=(3, 3))
    np.savetxt(folder / "readings.csv", readings, "%.3f", ",", header="a,b,c", comments="")


def run_commands(checkout: Path, folder: Path, commands: list[list[str]]) -> None:
    """All in one process, which saves the imports."""
    code = "import json, sys; from sensched.commands.cli import main; [*map(main, json.loads(sys.argv[1]))]"
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
    call = [sys.executable, "-c", code, json.dumps(commands)]
    done = subprocess.run(call, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)


def training(kind: str, folder: str) -> list[str]:
    return [
        "train",
        *KINDS[kind],
        "baseline=none",
        "evaluation.slots=48000",
        f"hydra.run.dir={folder}/{kind}",
    ]


def scoring(kind: str, trained: Path, folder: str) -> list[list[str]]:
    hops = any(setting.startswith("radio.hopping") for setting in KINDS[kind])
    period = "baseline.periodic.slotframe=11" if hops else "baseline.periodic.length=4"
    output = f"hydra.run.dir={folder}/{kind}"
    return [
        ["evaluate", f"run={trained / kind}", *SCORING, *BASELINES, period, output],
        ["analyze", *KINDS[kind], SCORING[-1], output],
    ]


def differences(old: Any, new: Any, where: str = "") -> Iterator[str]:
    if where.endswith(".notes"):
        old, new = ([note for note in notes if not note.startswith(ADDED)] for notes in (old, new))
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() - ADDED == new.keys() - ADDED:
        for key in old.keys() & new.keys():
            yield from differences(old[key], new[key], f"{where}.{key}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for place, pair in enumerate(zip(old, new)):
            yield from differences(*pair, f"{where}[{place}]")
    elif isinstance(old, float) and isinstance(new, float):
        if not math.isclose(old, new, rel_tol=ROUNDING, abs_tol=ROUNDING):
            yield f"{where}: {old} became {new}"
    elif old != new:
        yield f"{where}: {old!r:.300} became {new!r:.300}"


def read(path: Path) -> Any:
    return json.loads(path.read_text())


def prepare(commit: str, folder: Path) -> None:
    """The earlier commit's runs and scores."""
    folder.mkdir(parents=True, exist_ok=True)
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    write_inputs(folder)
    trained = [training(kind, "trained") for kind in KINDS]
    scored = [command for kind in KINDS for command in scoring(kind, folder / "trained", "scored")]
    run_commands(folder, folder, trained + scored)


def compare_scores(kinds: list[str], earlier: Path, scratch: Path) -> bool:
    commands = [command for kind in kinds for command in scoring(kind, earlier / "trained", "scored")]
    run_commands(ROOT, scratch, commands)
    agree = True
    for kind in kinds:
        found: list[str] = []
        for name in ("results.json", "analysis.json"):
            old, new = (read(folder / "scored" / kind / name) for folder in (earlier, scratch))
            found += differences(old, new, name)
        print(f"{kind}:", "\n  ".join(["differs", *found]) if found else "the same", flush=True)
        agree &= not found
    return agree


def compare_agents(kinds: list[str], earlier: Path, scratch: Path) -> None:
    run_commands(ROOT, scratch, [training(kind, "trained") for kind in kinds])
    for kind in kinds:
        old, new = (
            read(folder / "trained" / kind / "results.json")["policies"]["agent"]
            for folder in (earlier, scratch)
        )
        before, now = old["average_cost"], new["average_cost"]
        print(
            f"{kind}: {before:.4f} ± {old['half_width']:.4f} before, {now:.4f} now ({now / before - 1:+.3%})"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("--only", nargs="+", choices=list(KINDS), default=list(KINDS), metavar="KIND")
    parser.add_argument("--train", action="store_true", help="also compare newly trained agents")
    parser.add_argument(
        "--keep", type=Path, help="a folder that keeps the earlier commit's runs for next time"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        earlier = (options.keep or scratch / "earlier").absolute()
        if not (earlier / "scored").exists():
            prepare(options.commit, earlier)
        write_inputs(scratch)
        agree = compare_scores(options.only, earlier, scratch)
        if options.train:
            compare_agents(options.only, earlier, scratch)
    sys.exit(not agree)


if __name__ == "__main__":
    main()
