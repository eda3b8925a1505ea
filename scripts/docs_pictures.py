"""Runs the first command of the README and those of the tutorial, and draws docs/pictures again.

It needs Chromium, and serves TensorBoard on loopback for a moment.
"""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

import sensched
from sensched.commands.cli import main

PICTURES = Path(__file__).resolve().parents[1] / "docs" / "pictures"
COMMANDS = [
    "train hydra.run.dir=outputs/default",
    "train scenario=set_04 hydra.run.dir=outputs/first",
    "train -m scenario=set_04 agent=dqn_small episodes=12 agent.replay=true,false seed=0,1 "
    "hydra.sweep.dir=outputs/replay",
    "report outputs/replay",
]
QUIET_BROWSER = [
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def screenshot(address: str, name: str, width: int, height: int) -> None:
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        raise SystemExit("install Chromium first")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--hide-scrollbars", *QUIET_BROWSER]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    with tempfile.TemporaryDirectory() as profile:
        flags += [
            f"--user-data-dir={profile}",
            f"--window-size={width},{height}",
            "--virtual-time-budget=20000",
        ]
        subprocess.run(
            [browser, *flags, f"--screenshot={PICTURES / name}", address], check=True, capture_output=True
        )


@contextmanager
def tensorboard(folder: str) -> Iterator[str]:
    """Yields its address."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    options = ["--logdir", folder, "--host", "127.0.0.1", "--port", str(port), "--load_fast=false"]
    with subprocess.Popen([sys.executable, "-m", "tensorboard.main", *options]) as server:
        try:
            time.sleep(15)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.terminate()


def draw_all() -> None:
    for command in COMMANDS:
        print(f"$ sensched {command}", flush=True)
        main(command.split())
    sensched.load_run("outputs/default").table.plot(PICTURES / "costs.png")
    policies = {"agent": "outputs/first", "index": "index", "optimum": "optimal"}
    sensched.plot_policy("set_04", policies, path=PICTURES / "policies.png")
    screenshot(Path("outputs/replay/report/report.html").absolute().as_uri(), "report.png", 820, 1330)
    with tensorboard("outputs/replay") as address:
        screenshot(
            f"{address}/#scalars&tagFilter=average_cost&_smoothingWeight=0", "tensorboard.png", 1150, 660
        )


if __name__ == "__main__":
    PICTURES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        draw_all()
