"""`sensched serve`: run a monitor on an MQTT broker. It needs only the small install, so no Hydra."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from sensched.checks import InputError
from sensched.deploy.monitor import load_monitor
from sensched.deploy.site import PASSWORD_VARIABLE, read_site

SERVE_HELP = f"""\
Takes the sensors' reports from an MQTT broker, and publishes an estimate of
each sensor there. It runs until Ctrl-C or SIGTERM.

usage: sensched serve FOLDER SITE

FOLDER is a run of triggers, or of train on a recording. SITE is a YAML file
that names the broker and the topics. `sensched triggers` writes one to fill in.
A password is taken from the environment variable {PASSWORD_VARIABLE}.

  sensched serve outputs/NAME outputs/NAME/site.yaml"""


def serve(words: list[str]) -> None:
    """Run the command with the `words` that follow it on the command line."""
    if {"-h", "--help"} & set(words):
        print(SERVE_HELP)
        raise SystemExit(0)
    if len(words) != 2 or any(word.startswith("-") for word in words):
        raise SystemExit(
            f"error: serve takes a run's folder and a site file, and no settings\n\n{SERVE_HELP}"
        )
    if find_spec("paho") is None:
        raise SystemExit("error: serve needs an MQTT client: run `pip install paho-mqtt`")
    from sensched.deploy.service import Service

    try:
        monitor = load_monitor(words[0])
        service = Service(monitor, read_site(words[1], monitor.names))
    except (InputError, OSError) as error:
        raise SystemExit(f"error: {error}") from None
    with _on_signals(service.stop):
        service.run()


@contextmanager
def _on_signals(stop: Callable[[], None]) -> Iterator[None]:
    # Only the main thread may set a handler.
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if is_main else ()
    before = {number: signal.signal(number, lambda *_: stop()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
