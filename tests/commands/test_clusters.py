import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest
from helpers import BRIEF, ROOT, costs, run

from sensched.storage.runs import Run

TINY = ["system=frozen", "channel=frozen", "system.name=tiny_3x2", "baseline=index", *BRIEF]


@pytest.mark.slow
@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_gives_its_exit_code_and_a_hint(number, code):
    command = [sys.executable, "-m", "sensched", "train", *TINY, "episodes=10000", "hydra.run.dir=run"]
    # A shell starts its background jobs with Ctrl-C ignored, and children inherit that.
    options = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        while not Run(Path("run")).checkpoint.exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(number)
        said = process.communicate(timeout=60)[1]
    assert process.returncode == code and "resume=run" in said and "Traceback" not in said


@pytest.mark.slow
def test_slurm_changes_nothing(trained, monkeypatch):
    expected = costs(trained("channel=frozen"))
    for name, value in {"NTASKS": "4", "JOB_ID": "7", "PROCID": "2", "JOB_NAME": "sweep"}.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    Path("run").mkdir()
    for folder in (".", "run"):
        Path(folder, "hpc_ckpt_1.ckpt").write_text("another job's")
    assert costs(run("train", Path("run"), "system=frozen", "channel=frozen", *BRIEF)) == expected


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("typed", "meant"), [("2031_01_02", "2031_01_02"), ("~/x", "home/x"), ("a::b", "a::b")]
)
def test_a_folder_is_named_as_typed(tmp_path, monkeypatch, typed, meant):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    run("train", typed, *TINY)
    run("train", typed, f"resume={typed}", "episodes=3")
    assert [path.parent for path in tmp_path.rglob("results.json")] == [tmp_path / meant]


@pytest.mark.slow
def test_a_sweep_joins_a_running_ray_cluster(offline_ray):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    tools = ROOT / ".venv" / "ray" / "bin"
    env = os.environ | {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    # Recent versions of Ray want a token that the head and its clients share.
    env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    head = [tools / "ray", "start", "--head", "--block", "--node-ip-address=127.0.0.1", f"--port={port}"]
    sweep = ["train", "-m", *TINY, "seed=0,1", "launcher=ray", f"hydra.sweep.dir={Path.cwd() / 'sweep'}"]
    with tempfile.TemporaryDirectory() as scratch:
        head += ["--include-dashboard=false", "--disable-usage-stats", f"--temp-dir={scratch}"]
        with subprocess.Popen(head, env=env) as node:
            try:
                while not Path(scratch, "ray_current_cluster").exists() and node.poll() is None:
                    time.sleep(0.2)
                assert node.poll() is None
                address = f"hydra.launcher.ray.init.address=127.0.0.1:{port}"
                subprocess.run(
                    [tools / "python", "-m", "sensched", *sweep, address], env=env, check=True, timeout=280
                )
                assert list(Path(scratch).glob("session_latest/logs/worker-*"))
            finally:
                node.terminate()
    assert costs(Path("sweep/seed=1")) == costs(run("train", Path("alone"), *TINY, "seed=1"))
