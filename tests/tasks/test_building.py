"""From the settings `system` and `channel` to a scenario."""

from pathlib import Path

import numpy as np
import pytest
from helpers import config

from sensched import InputError
from sensched.compat import old_commands
from sensched.settings.defaults import choices, preset
from sensched.tasks.building import channels, systems
from sensched.tasks.building.assembly import build_scenario


@pytest.mark.parametrize(
    ("group", "builders"), [("system", systems.BUILDERS), ("channel", channels.BUILDERS)]
)
def test_each_kind_in_the_config_has_one_builder(group, builders):
    assert {preset(group, name)["kind"] for name in choices(group)} == set(builders)


def test_a_setting_that_was_removed_is_named():
    with pytest.raises(InputError, match=r"channel: .*'loss'"):
        build_scenario(config("channel=markov", "~channel.loss"))


def test_ctrl_c_waits_until_a_users_channel_model_is_imported(monkeypatch):
    Path("slow_model.py").write_text(
        "import signal\nsignal.raise_signal(signal.SIGINT)\nopen('imported', 'w').close()\nModel = dict\n"
    )
    monkeypatch.syspath_prepend(Path.cwd())
    with pytest.raises(KeyboardInterrupt):
        channels.build_channels({"_target_": "slow_model.Model"}, 2, np.random.default_rng(0))
    assert Path("imported").exists()


def test_the_released_builders_take_a_mapping():
    rng = np.random.default_rng(0)
    settings = {"count": None, "p": 0.1, "q": [0.8, 0.9]}
    built = old_commands.build_gilbert_elliott(settings=settings, sensors=3, rng=rng)
    p, q = old_commands.per_channel(settings, {"p": 0, "q": 0}, rng)
    assert built.p.tolist() == p.tolist() == [0.1, 0.1]
    assert built.q.tolist() == q.tolist() == [0.8, 0.9]
