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
    ],
)
def test_a_slip_gets_advice(line, message):
    with pytest.raises(SystemExit) as stop:
        main(line.split())
    assert message in stop.value.code
    assert "+agent" not in stop.value.code


def test_the_version(capsys):
    main(["--version"])
    assert capsys.readouterr().out == f"sensched {sensched.__version__}\n"


def test_each_command_has_its_own_help(capsys):
    texts = {}
    for command in COMMANDS:
        with pytest.raises(SystemExit, match="0"):
            main([command, "agent=dqn", "--help"])
        texts[command] = capsys.readouterr().out
        assert texts[command].startswith(f"usage: sensched {command} ")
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
