"""Logs whose habits could mislead a reader. Each is written from known outcomes."""

# ruff: noqa: RUF001

import re
from pathlib import Path

import pytest

from sensched import InputError, read_log

OUTCOMES = [slot % 7 != 3 for slot in range(120)]
HEARD = [slot for slot, arrived in enumerate(OUTCOMES) if arrived]


def read(lines, encoding="utf-8", **settings):
    Path("log.txt").write_bytes("\r\n".join(lines).encode(encoding))
    return {link.name: link.outcomes.tolist() for link in read_log("log.txt", **settings)}


def windows_run(outcomes, heading, reply, failures, totals):
    lines = [reply if arrived else failures[slot % len(failures)] for slot, arrived in enumerate(outcomes)]
    return [
        heading,
        *lines,
        "",
        *totals.format(len(outcomes), sum(outcomes), outcomes.count(False)).split("|"),
    ]


RUSSIAN = (
    "Обмен пакетами с 10.0.0.5 по с 32 байтами данных:",
    "Ответ от 10.0.0.5: число байт=32 время=4мс TTL=64",
    ["Превышен интервал ожидания для запроса."],
    "Статистика Ping для 10.0.0.5:|    Пакетов: отправлено = {}, получено = {}, потеряно = {}",
)
ENGLISH_TOTALS = "Ping statistics for 10.0.0.5:|    Packets: Sent = {}, Received = {}, Lost = {}"
ENGLISH = (
    "Pinging 10.0.0.5 with 32 bytes of data:",
    "Reply from 10.0.0.5: bytes=32 time=4ms TTL=64",
    ["Request timed out.", "Reply from 10.0.0.1: Destination host unreachable.", "General failure."],
    ENGLISH_TOTALS,
)
LINK_LOCAL = (
    "Pinging fe80::1%12 with 32 bytes of data:",
    "Reply from fe80::1%12: time=4ms",
    ["Request timed out."],
    ENGLISH_TOTALS.replace("10.0.0.5", "fe80::1%12"),
)


@pytest.mark.parametrize(
    ("words", "encoding"),
    [(RUSSIAN, "cp866"), (RUSSIAN, "cp1251"), (RUSSIAN, "utf-16"), (ENGLISH, "ascii"), (LINK_LOCAL, "ascii")],
)
def test_windows_ping_reads_in_any_code_page_and_with_any_failure(words, encoding):
    assert list(read(windows_run(OUTCOMES, *words), encoding).values()) == [OUTCOMES]


def test_short_runs_of_ping_follow_each_other():
    runs = [windows_run(OUTCOMES[start : start + 4], *ENGLISH) for start in range(0, 120, 4)]
    assert list(read([line for run in runs for line in run]).values()) == [OUTCOMES]


def test_pings_of_two_hosts_are_not_one_link():
    first = windows_run(OUTCOMES, *ENGLISH)
    second = [line.replace("10.0.0.5", "10.0.0.6") for line in windows_run(OUTCOMES[2:], *ENGLISH)]
    with pytest.raises(InputError, match=r"add channel\.link=from"):
        read([*first, *second])
    assert read([*first, *second], link="from") == {"10.0.0.5": OUTCOMES, "10.0.0.6": OUTCOMES[2:]}


def test_a_restart_from_a_saved_counter_is_not_taken_for_duplicates():
    lines = ["seq", *(str(1000 + slot) for slot in HEARD * 2)]
    with pytest.raises(InputError, match=r"add channel\.counter_bits=0 if it restarts"):
        read(lines)
    assert read(lines, counter_bits=0) == {"link": OUTCOMES * 2}


def test_a_timeout_in_place_of_a_measurement_is_a_loss(caplog):
    rows = [f"{slot},{10 + slot % 9 if arrived else 'timeout'}" for slot, arrived in enumerate(OUTCOMES)]
    assert read(["seq,rtt_ms", *rows]) == {"link": OUTCOMES}
    assert "which are taken as losses" in caplog.text


def test_advice_picks_the_receptions_and_not_the_transmissions():
    rows = [
        f"{event},{slot}" for slot, arrived in enumerate(OUTCOMES) for event in ["TX", "RX"][: 1 + arrived]
    ]
    with pytest.raises(InputError, match=r"channel\.where\.event=RX") as refusal:
        read(["event,seq", *rows])
    assert "event=TX" not in str(refusal.value)


def test_a_log_of_the_best_receiver_alone_gives_a_warning(caplog):
    lines = ["gateway,fCnt", *(f"gw{slot % 3},{slot}" for slot in HEARD)]
    read(lines)
    assert "add channel.ignore=[gateway] to read them as one link" in caplog.text
    assert read(lines, ignore=["gateway"]) == {"link": OUTCOMES}


def test_receivers_that_hand_over_once_give_no_warning(caplog):
    read(["gateway,fCnt", *(f"gw{slot // 60},{slot}" for slot in HEARD)])
    assert not caplog.text


def test_advice_leaves_out_the_lines_that_deny_an_arrival():
    lines = [
        f"radio: packet seq={slot} {'received' if slot in HEARD else 'not received'}" for slot in range(120)
    ]
    with pytest.raises(InputError) as refusal:
        read(lines)
    [pattern] = re.findall(r"channel\.pattern='(.*?)'", str(refusal.value))
    assert read(lines, pattern=pattern) == {"link": OUTCOMES}
