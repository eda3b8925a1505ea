"""What `sensched COMMAND --help` prints."""

import textwrap
from typing import Any, NamedTuple

import yaml

from sensched.commands.arguments import GROUPS, Arguments, chosen_settings
from sensched.report.terminal import USUAL_WIDTH
from sensched.settings.defaults import choices
from sensched.settings.run_config import PROBLEM, SCORING

# In the order in which the help lists them.
TRAINING_SHOWN = ("agent", "episodes", "seed", "resume", "validation", "trainer", "callbacks", "logger")
EXAMPLES = ("radio.price=2", "triggers.retries=0", "report.relative_to=index")


class Help(NamedTuple):
    """`groups` are the config groups that a command can choose from, and `settings` those that it reads."""

    text: str
    groups: tuple[str, ...] = ()
    settings: tuple[str, ...] = ()


HELP = {
    "train": Help(
        """
        Learns which wireless sensors should send in each time slot. Compares that
        scheduler, the agent, with fixed rules, the baselines, and saves a run folder.

        usage: sensched train [-m] [SETTING=VALUE ...]

          sensched train scenario=set_04                     a shipped scenario
          sensched train agent=dqn_small agent.replay=false  another agent, changed
          sensched train agent=own agent._target_=my.Class   a learner of your own
          sensched train resume=outputs/NAME episodes=40     go on with a run
          sensched train -m seed=0,1,2                       a sweep
        """,
        groups=GROUPS,
        settings=(*PROBLEM, *TRAINING_SHOWN, *SCORING, "accelerator", "threads"),
    ),
    "evaluate": Help(
        """
        Scores fixed rules for scheduling sensors, the baselines. Given the folder of a
        run or a sweep, it also scores the trained agents, on their own processes.

        usage: sensched evaluate [DIR] [-m] [SETTING=VALUE ...]

          sensched evaluate scenario=set_04 baseline=[all,optimal]
          sensched evaluate outputs/NAME channel=bernoulli        on other channels
          sensched evaluate outputs/NAME agent._target_=my.Class  your own learner
          sensched evaluate outputs/NAME system.path=newer.csv    on newer readings
        """,
        groups=("system", "channel", "extension", "baseline", "launcher"),
        settings=("run", *PROBLEM, *SCORING, "threads"),
    ),
    "analyze": Help(
        """
        Tells whether any scheduler can keep the sensors' errors bounded, how low their
        cost can go, and how good the links are. It trains nothing.

        usage: sensched analyze [DIR] [-m] [SETTING=VALUE ...]

          sensched analyze scenario=set_04
          sensched analyze channel=trace channel.path=log.csv  a packet log
          sensched analyze outputs/NAME                        a run's scenario
        """,
        groups=("system", "channel", "extension", "launcher"),
        settings=("run", *PROBLEM, "optimum", "threads"),
    ),
    "triggers": Help(
        """
        For sensors that send when their reading has changed. Chooses each one's delta
        and heartbeat, trains an estimator, and writes the settings for the devices.

        usage: sensched triggers FILE [-m] [SETTING=VALUE ...]

          sensched triggers readings.csv                         a tenth of the traffic
          sensched triggers readings.csv triggers.packets=1      a packet in a slot
          sensched triggers readings.csv triggers.tolerance=0.5  95% within 0.5
        """,
        settings=("triggers", "system", "seed", "logger", "evaluation", "threads"),
    ),
    "report": Help(
        """
        Makes tables, figures and a page for a run, a sweep or any folder of runs.
        They go into DIR/report/. Runs that differ only in their seeds are averaged.

        usage: sensched report DIR

          sensched report outputs/NAME
          sensched report outputs/NAME hydra.run.dir=figures  into another folder
          sensched report outputs/NAME 'report.names={agent:Ours,index:Whittle}'
        """,
        settings=("report",),
    ),
}


def help_text(command: str, arguments: Arguments) -> str:
    """It lists the settings that come with the choices among the `arguments`."""
    text, groups, names = HELP[command]
    paragraphs = [textwrap.dedent(text).strip()]
    if groups:
        listing = "\n".join(_choices_of(group) for group in groups)
        paragraphs.append(f"Choose from these groups, as in channel=fading:\n\n{listing}")
    if names:
        settings = chosen_settings(arguments)
        own = {name: settings[name] for name in names if name in settings}
        example = next(example for example in EXAMPLES if example.split(".")[0] in names)
        paragraphs.append(f"Change any of these, as in {example}. conf/ explains each.")
        paragraphs.append(_as_yaml(own))
    return "\n\n".join(paragraphs)


def _as_yaml(settings: dict[str, Any]) -> str:
    # PyYAML breaks a line only after the word that passes its width.
    return yaml.safe_dump(settings, sort_keys=False, default_flow_style=None, width=USUAL_WIDTH - 26).rstrip()


def _choices_of(group: str) -> str:
    start = f"  {group + ':':12}"
    return textwrap.fill(
        ", ".join(choices(group)), USUAL_WIDTH, initial_indent=start, subsequent_indent=" " * len(start)
    )
