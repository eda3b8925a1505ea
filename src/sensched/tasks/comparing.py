"""`sensched.compare`: policies and baselines on the same channel outcomes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sensched.analysis.progress import Progress, silent
from sensched.analysis.scoring.evaluation import Plan
from sensched.analysis.scoring.results import AGENT
from sensched.problem.scenario import Scenario
from sensched.settings.defaults import Baselines, baseline_settings, on_threads, overridden
from sensched.storage.scenario_file import as_scenario
from sensched.tasks.comparison import Comparison
from sensched.tasks.given_policies import Policies, as_policy, by_name
from sensched.tasks.scoring import Scoreboard


def compare(
    scenario: Scenario | str | Path,
    policies: Policies | None = None,
    *,
    slots: int | None = None,
    warmup: int | None = None,
    seed: int | None = None,
    baselines: Baselines = None,
    optimum: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: Progress = silent,
) -> Comparison:
    """Score policies beside the baselines and the lower bound, as `sensched evaluate` does.

    An argument that is None has the command line's default.

    Args:
        scenario: a `Scenario`, its file, or a name such as "set_04".
        policies: your own, by name. Each is a `Policy`, a `TrainedRun`, a `Scheduler`, a run folder or a
            scheduler file. Folders may also come in a list. Differences are taken from the one called
            "agent", or else from the best.
        slots, warmup, seed: as in `Plan`.
        baselines: names from conf/baseline, such as ["all", "optimal"], or [] for none. A mapping
            also gives their settings: {"index": {"success": 0.7}}.
        optimum: limits for the exact optimum: `max_states`, `max_iterations` and `memory_gb`.
        threads: for linear algebra.
        progress: is called now and then with a task and the share of it that is done.

    Returns:
        A `Comparison`, with `to_dict()`, `to_pandas()` and `plot()`.

    Example:
        >>> round(compare("tiny_2x1", baselines="random", slots=1000)["random"]["exact_cost"], 3)
        11.994
    """
    scenario = as_scenario(scenario)
    own = {name: as_policy(name, given, scenario) for name, given in by_name(policies).items()}
    plan = Plan(**overridden("evaluation", {"slots": slots, "warmup": warmup, "seed": seed}))
    wanted = baseline_settings(baselines)
    with on_threads(threads):
        limits = overridden("optimum", optimum)
        scoreboard = Scoreboard(scenario, plan, wanted, limits, progress, for_agent=AGENT in own)
        return Comparison(scoreboard.scored(others=own).to_dict())
