"""Wireless sensor scheduling for remote state estimation.

Importing this package loads neither torch, Lightning nor Hydra.
"""

from sensched.analysis.evaluation import Plan, evaluate
from sensched.channels.fading import Fading
from sensched.channels.gilbert_elliott import GilbertElliott
from sensched.channels.links import Links
from sensched.channels.markov import HiddenMarkov
from sensched.channels.survey import Survey
from sensched.channels.trace import Trace
from sensched.checks import InputError
from sensched.files.logs import read_log
from sensched.files.plants import read_processes
from sensched.files.scenarios import load_scenario, save_scenario
from sensched.gateway import Scheduler, load_scheduler
from sensched.model.age import Age
from sensched.model.channels import Channels
from sensched.model.control import Loop
from sensched.model.observation import Observation
from sensched.model.process import Process
from sensched.model.radio import Radio
from sensched.model.scenario import Knowledge, Scenario
from sensched.model.signals import LocalFilter, RemoteEstimator
from sensched.policies.protocol import Policy
from sensched.tasks.analyzing import Analysis, analyze
from sensched.tasks.comparing import Comparison, compare
from sensched.tasks.training import TrainedRun, train

__all__ = [
    "Age",
    "Analysis",
    "Channels",
    "Comparison",
    "Fading",
    "GilbertElliott",
    "HiddenMarkov",
    "InputError",
    "Knowledge",
    "Links",
    "LocalFilter",
    "Loop",
    "Observation",
    "Plan",
    "Policy",
    "Process",
    "Radio",
    "RemoteEstimator",
    "Scenario",
    "Scheduler",
    "Survey",
    "Trace",
    "TrainedRun",
    "analyze",
    "compare",
    "evaluate",
    "load_scenario",
    "load_scheduler",
    "read_log",
    "read_processes",
    "save_scenario",
    "train",
]
