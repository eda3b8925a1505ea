import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from sensched.heavy_imports import heavy_import


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_is_delivered_once_the_import_is_over(number):
    events = []

    def handler(*_):
        events.append("signal")

    before = signal.signal(number, handler)
    try:
        with heavy_import():
            signal.raise_signal(number)
            events.append("imported")
        assert signal.getsignal(number) is handler
    finally:
        signal.signal(number, before)
    assert events == ["imported", "signal"]


def test_another_thread_can_import_too():
    def work():
        with heavy_import():
            return "imported"

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(work).result() == "imported"
