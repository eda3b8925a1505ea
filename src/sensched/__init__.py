"""Wireless sensor scheduling for remote state estimation.

Importing this package loads neither torch, Lightning nor Hydra.
"""

from sensched.analysis.evaluation import Plan, evaluate
from sensched.checks import InputError
from sensched.files.logs import read_log
from sensched.files.plants import read_processes
from sensched.files.scenarios import load_scenario, save_scenario
from sensched.gateway import Scheduler, load_scheduler
from sensched.model.channels import Fading, GilbertElliott, HiddenMarkov
from sensched.model.process import Process
from sensched.model.scenario import Knowledge, Scenario
from sensched.model.signals import LocalFilter, RemoteEstimator
from sensched.model.simulator import Observation
from sensched.model.trace import Trace
from sensched.policies.protocol import Policy

__all__ = [
    "Fading",
    "GilbertElliott",
    "HiddenMarkov",
    "InputError",
    "Knowledge",
    "LocalFilter",
    "Observation",
    "Plan",
    "Policy",
    "Process",
    "RemoteEstimator",
    "Scenario",
    "Scheduler",
    "Trace",
    "evaluate",
    "load_scenario",
    "load_scheduler",
    "read_log",
    "read_processes",
    "save_scenario",
]
