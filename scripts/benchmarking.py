"""What the benchmark scripts share."""

import argparse
import json
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf
from threadpoolctl import threadpool_limits

from sensched import Scenario
from sensched.settings.defaults import config_folder
from sensched.tasks.building.assembly import build_scenario

ROOT = Path(__file__).parents[1]
REFERENCE = json.loads((ROOT / "tests" / "reference.json").read_text())
EXTENDED = json.loads((ROOT / "tests" / "reference_extended.json").read_text())
SETS = [f"set_{number:02}" for number in range(1, 11)]
LARGE = ["large_20x10", "large_40x20", "large_100x20"]


def config(*overrides: str) -> Any:
    with initialize_config_dir(str(config_folder()), version_base="1.3"):
        return OmegaConf.to_container(compose("config", list(overrides)), resolve=True)


def drawn(sensors: int, channels: int, *overrides: str) -> Scenario:
    return build_scenario(config(f"system.sensors={sensors}", f"channel.count={channels}", *overrides))


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def train(scenario: Scenario, seed: int, *overrides: str, callbacks: Sequence[Any] = ()) -> tuple[Any, float]:
    """The trained policy, and the seconds from building the agent to having that policy."""
    from sensched.training import building, fitting

    settings = config(*overrides)
    started = time.perf_counter()
    module = building.build(scenario, settings["agent"], seed)
    fitting.fit(module, settings["episodes"], extras=fitting.Extras(callbacks=callbacks))
    return module.agent.finished(module.agent.policy()), time.perf_counter() - started


def untrained(scenario: Scenario, seed: int, *overrides: str) -> Any:
    """The control: the same agent with its first weights, and nothing known of the channels."""
    from sensched.training import building

    return building.build(scenario, config(*overrides)["agent"], seed).agent.policy()


def run_cases(description: str | None, *cases: Callable[[argparse.Namespace], None]) -> None:
    """Run the cases named on the command line, on one thread."""
    by_name = {case.__name__: case for case in cases}
    listing = "\n".join(f"  {name:10} {case.__doc__}" for name, case in by_name.items())
    parser = argparse.ArgumentParser(
        description=description, epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="+", choices=list(by_name))
    parser.add_argument("--seeds", type=int, default=3, help="training seeds")
    parser.add_argument("--first-seed", type=int, default=0, help="benchmark_dqn.py starts here")
    parser.add_argument("--log", help="the path of saint_eynard_links.csv, or of the export to be read")
    parser.add_argument("--data", help="the folder of the public recordings")
    parser.add_argument("--survey", help="the path of grenoble.k7.gz")
    parser.add_argument("--processes", help="a file with the survey's 17 processes")
    parser.add_argument("--against", default="9e2bdc1", help="the commit to time beside this checkout")
    parser.add_argument("--only", nargs="*", help="the scenarios to run, of those in a case")
    parser.add_argument("--set", nargs="*", default=[], help="overrides for the agent")
    options = parser.parse_args()
    with threadpool_limits(1):
        for name in options.cases:
            print(f"\n{name}: {by_name[name].__doc__}", flush=True)
            by_name[name](options)
