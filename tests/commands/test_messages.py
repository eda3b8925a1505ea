"""What the command says to a slip of the keyboard, and to a call for help."""

import pytest
import yaml

import sensched
from sensched.commands.cli import COMMANDS, main


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("train agent.learning_rat=1", "did you mean agent.learning_rate?"),
        ("train +agent.learning_rat=1", "did you mean agent.learning_rate?"),
        ("train -m seed=0,1 agent=dqn agent.hubre=true", "did you mean agent.huber?"),
        ("train discount=0.5", "did you mean agent.discount?"),
        ("train agnet=dqn", "did you mean agent?"),
        ("train agent.huber=true", "it comes with agent=dqn"),
        ("train agent.colour=red", "there is no setting agent.colour; --help lists them"),
        ("evaluate baseline.mine._target_=my.Policy", "write +baseline.mine._target_="),
        ("train set_04", "as in scenario=set_04"),
        ("train agent=own", "agent=own needs your class"),
        ("report absent", "there is no folder"),
        ("report one two", "takes one folder"),
        ("trian", "did you mean train?"),
        ("train --episodes 5", "as in episodes=5"),
        ("train --epochs 5", "as in episodes=5"),
        ("train --seed=3", "as in seed=3"),
        ("train seed 3", "as in seed=3"),
        ("train --seed agent=dqn", "as in seed=VALUE"),
        ("evaluate --seed 3", "as in evaluation.seed=3"),
        ("train --learning-rate 0.1", "as in agent.learning_rate=0.1"),
        ("train --agent DQN", "as in agent=dqn"),
        ("train --verbose", "there is no option --verbose"),
        ("report --seed 3", "there is no option --seed"),
        ("train agent.lr", "as in agent.learning_rate=VALUE"),
        ("train agent.lr=0.1", "did you mean agent.learning_rate?"),
        ("train gamma=0.9", "did you mean agent.discount?"),
        ("triggers readings.csv lr=0.1", "did you mean triggers.estimator.learning_rate?"),
        ("train scenario=set_4", "did you mean scenario=set_04?"),
        ("train scenario=Set1", "did you mean scenario=set_01?"),
        ("analyze system=frozen system.name=set4", "did you mean set_04?"),
        ("evaluate set_4", "as in scenario=set_04"),
        ("train agent=DQN", "did you mean agent=dqn?"),
        ("train channel=Bernoulli", "did you mean channel=bernoulli?"),
        ("train baseline=[round-robin,index]", "did you mean baseline=round_robin?"),
        ("train seed=0,1", "-m seed=0,1"),
        ("evaluate baseline=random,index", "write 'baseline=[random,index]'"),
        ("train agent.hidden=4,8", "write 'agent.hidden=[4,8]'"),
    ],
)
def test_a_slip_gets_advice(line, message):
    with pytest.raises(SystemExit) as stop:
        main(line.split())
    assert message in stop.value.code
    assert "+agent" not in stop.value.code


@pytest.mark.parametrize("setting", ["seed=0,1", "agent.discount=0.5,0.9", "scenario=set_01,set_02"])
def test_no_list_is_suggested_for_a_single_value(setting):
    with pytest.raises(SystemExit) as stop:
        main(["train", setting])
    assert stop.value.code.endswith(f"-m {setting}")


def test_a_call_for_help_outweighs_a_slip(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["train", "--seed", "3", "--help"])
    assert "usage: sensched train" in capsys.readouterr().out


def test_the_help_begins_with_what_the_program_is_for(capsys):
    main(["--help"])
    printed = capsys.readouterr().out
    assert printed.startswith("sensched decides which wireless sensors send")
    assert max(map(len, printed.splitlines())) <= 80


def test_the_version(capsys):
    main(["--version"])
    assert capsys.readouterr().out == f"sensched {sensched.__version__}\n"


def test_each_command_has_its_own_help(capsys):
    texts = {}
    for command in COMMANDS:
        with pytest.raises(SystemExit, match="0"):
            main([command, "agent=dqn", "--help"])
        texts[command] = capsys.readouterr().out
        assert texts[command].split("\n\n")[1].startswith(f"usage: sensched {command} ")
        assert max(map(len, texts[command].splitlines())) <= 80
    assert [command for command, text in texts.items() if "huber" in text] == ["train"]
    assert [command for command, text in texts.items() if "warmup" in text] == [
        "train",
        "evaluate",
        "triggers",
    ]


def test_a_sweep_shows_the_settings_of_its_first_job(capsys):
    main(["train", "-m", "seed=range(3,6)", "agent=dqn,matching", "agent.hidden=[4],[8]", "--cfg", "job"])
    printed = capsys.readouterr()
    settings = yaml.safe_load(printed.out)
    assert (settings["seed"], settings["agent"]["name"], settings["agent"]["hidden"]) == (3, "dqn", [4])
    assert "first job" in printed.err
