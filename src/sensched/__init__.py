"""Wireless sensor scheduling for remote state estimation.

Importing this package loads neither torch, Lightning nor Hydra.
"""

import sys

from sensched import compat
from sensched.agents.exploration import Exploration
from sensched.agents.learner import Learner
from sensched.agents.replay import Replay
from sensched.analysis.scoring.evaluation import Plan, evaluate
from sensched.checks import InputError
from sensched.deploy.estimators import LocalFilter, RemoteEstimator
from sensched.deploy.gateway import Scheduler, load_scheduler
from sensched.deploy.monitor import Monitor, load_monitor
from sensched.problem.action import Action
from sensched.problem.channels.fading import Fading
from sensched.problem.channels.gilbert_elliott import GilbertElliott
from sensched.problem.channels.links import Links
from sensched.problem.channels.markov import HiddenMarkov
from sensched.problem.channels.protocol import Channels
from sensched.problem.channels.survey import Survey
from sensched.problem.channels.trace import Trace
from sensched.problem.extension.protocol import Extension, Slot
from sensched.problem.knowledge import Knowledge
from sensched.problem.observation import Observation
from sensched.problem.radio import Radio
from sensched.problem.scenario import Scenario
from sensched.problem.sources.age import Age
from sensched.problem.sources.control import Loop
from sensched.problem.sources.process import Process
from sensched.problem.sources.recording import Recording
from sensched.problem.sources.shared import Sensor, SharedLoop, SharedProcess
from sensched.readers.logs.log_file import read_log
from sensched.readers.plants.plant_file import read_processes
from sensched.readers.recordings.recording_file import read_recording
from sensched.readers.surveys.k7 import read_survey
from sensched.report.data_frames import load_results
from sensched.scheduling.protocol import Policy
from sensched.storage.scenario_file import load_scenario, save_scenario
from sensched.tasks.analyzing import Analysis, analyze
from sensched.tasks.comparing import compare
from sensched.tasks.comparison import Comparison
from sensched.tasks.policy_plots import plot_policy
from sensched.tasks.saved_runs import load_run
from sensched.tasks.trained_run import TrainedRun
from sensched.tasks.training import train
from sensched.tasks.triggers import TriggersRun, fit_triggers
from sensched.version import VERSION

__version__ = VERSION
__all__ = [
    "Action",
    "Age",
    "Analysis",
    "Channels",
    "Comparison",
    "Exploration",
    "Extension",
    "Fading",
    "GilbertElliott",
    "HiddenMarkov",
    "InputError",
    "Knowledge",
    "Learner",
    "Links",
    "LocalFilter",
    "Loop",
    "Monitor",
    "Observation",
    "Plan",
    "Policy",
    "Process",
    "Radio",
    "Recording",
    "RemoteEstimator",
    "Replay",
    "Scenario",
    "Scheduler",
    "Sensor",
    "SharedLoop",
    "SharedProcess",
    "Slot",
    "Survey",
    "Trace",
    "TrainedRun",
    "TriggersRun",
    "analyze",
    "compare",
    "evaluate",
    "fit_triggers",
    "load_monitor",
    "load_results",
    "load_run",
    "load_scenario",
    "load_scheduler",
    "plot_policy",
    "read_log",
    "read_processes",
    "read_recording",
    "read_survey",
    "save_scenario",
    "train",
]

sys.meta_path.insert(0, compat.FormerModules())
compat.keep_old_names(__name__)
