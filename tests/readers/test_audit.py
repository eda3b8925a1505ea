"""Known outcomes are written in each layout, with one flaw. They read right, or the flaw is named."""

import json
import logging
import re
import shlex
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pytest
from helpers import SEEDS, links_in, simulated_readings, write_readings
from hypothesis import given, settings

from sensched import InputError, read_log, read_recording


def stamp(slot):
    return (datetime(2030, 3, 1, 23) + timedelta(seconds=30 * slot)).isoformat()


def draw(seed):
    """The outcomes, and for each arrival its slot and its counter."""
    rng = np.random.default_rng(seed)
    outcomes = rng.random(int(rng.integers(60, 300))) < rng.uniform(0.6, 0.9)
    outcomes[[0, -1]] = True
    outcomes[5] = False
    first = int(rng.choice([1, 300, 70_000]))
    return rng, outcomes, [(slot, first + slot) for slot in np.flatnonzero(outcomes).tolist()]


# Each layout turns packets into lines.


def table(packets, slots):
    return ["time,seq,rssi", *(f"{stamp(slot)},{count},{-70 - slot % 17}" for slot, count in packets)]


def without_clock(packets, slots):
    return ["seq;snr", *(f"{count};{slot % 9},5" for slot, count in packets)]


def spaced(packets, slots):
    return ["time seq temp volt", *(f"{stamp(slot)} {count} 19.{slot % 7} 2.69" for slot, count in packets)]


def json_lines(packets, slots):
    heard = [{"gatewayId": "a", "rssi": -80}]
    return [json.dumps({"time": stamp(slot), "fCnt": count, "rxInfo": heard}) for slot, count in packets]


def mqtt(packets, slots):
    return [f"app/1/device/aa/up {line}" for line in json_lines(packets, slots)]


def prose(packets, slots):
    return [f"[{slot}] sink: got data seq {count} from node 7" for slot, count in packets]


def ping(packets, slots):
    first = min(count - slot for slot, count in packets[:1])
    # Ping counts from 1, in 16 bits. Only a flaw leads below the first counter.
    counts = [count - first + 1 if count >= first else count % 2**16 for _, count in packets]
    replies = [f"64 octets de 10.0.0.2 : icmp_seq={count} ttl=64 temps=1.2 ms" for count in counts]
    ending = [
        "",
        "--- statistiques ping 10.0.0.2 ---",
        f"{slots} paquets transmis, {len({s for s, _ in packets})} reçus",
    ]
    return ["PING 10.0.0.2 (10.0.0.2) 56(84) octets de données.", *replies, *ending]


def windows_ping(packets, slots):
    heard = {slot for slot, _ in packets}
    lines = [
        "Respuesta desde 10.0.0.2: bytes=32 tiempo=4ms TTL=64"
        if slot in heard
        else "Tiempo de espera agotado."
        for slot in range(slots)
    ]
    totals = f"    Paquetes: enviados = {slots}, recibidos = {len(heard)}, perdidos = {slots - len(heard)}"
    return [
        "Haciendo ping a 10.0.0.2 con 32 bytes de datos:",
        *lines,
        "",
        "Estadísticas de ping para 10.0.0.2:",
        totals,
    ]


def wide(packets, slots):
    heard = {slot for slot, _ in packets}
    return ["slot,north", *(f"{slot},{int(slot in heard)}" for slot in range(slots))]


def wide_with_clock(packets, slots):
    heard = {slot for slot, _ in packets}
    return ["time\tlink", *(f"{stamp(slot)}\t{'ok' if slot in heard else 'lost'}" for slot in range(slots))]


WITH_CLOCK = [table, spaced, json_lines, mqtt]
WITH_COUNTER = [*WITH_CLOCK, without_clock, prose, ping]
LAYOUTS = [*WITH_COUNTER, windows_ping, wide, wide_with_clock]


# These flaws change the packets from the place `at` on.


def wild_counter(packets, at, rng):
    slot, count = packets[at]
    return [*packets[: at + 1], (slot, count ^ 2 ** int(rng.integers(6, 15))), *packets[at + 1 :]]


def wild_last_counter(packets, at, rng):
    slot, count = packets[-1]
    return [*packets, (slot, count + 4096)]


def leap(packets, at, rng):
    size = int(rng.integers(20, 5000))
    return [*packets[:at], *((slot, count + size) for slot, count in packets[at:])]


def restart(packets, at, rng):
    return [*packets[:at], *((slot, count - packets[at][1] + 1) for slot, count in packets[at:])]


def stuck(packets, at, rng):
    return [*packets[:at], *((slot, packets[at][1]) for slot, _ in packets[at:])]


def late_and_doubled(packets, at, rng):
    late = packets[at - 8 : at - 2 : 2]
    return [*(one for one in packets[:at] if one != late[0]), *late, *packets[at:]]


# These change the lines.


def doubled_line(lines, at):
    return [*lines[: at + 1], *lines[at:]]


def missing_line(lines, at):
    return [*lines[:at], *lines[at + 1 :]]


def joined_lines(lines, at):
    return [*lines[:at], "".join(lines[at : at + 3]), *lines[at + 3 :]]


def short_line(lines, at):
    return [*lines[:at], " ".join(lines[at].split()[:2]), *lines[at + 1 :]]


def comment(lines, at):
    return ["# exported by the gateway", *lines]


FLAWED = [
    *(
        (layout, flaw)
        for layout in WITH_COUNTER
        for flaw in (wild_counter, wild_last_counter, restart, stuck, late_and_doubled)
    ),
    *((layout, leap) for layout in [*WITH_CLOCK, ping]),
    *((layout, flaw) for layout in LAYOUTS for flaw in (doubled_line, joined_lines, comment)),
    # Elsewhere a missing line is a lost packet, for all that anyone can tell.
    *((layout, missing_line) for layout in (ping, windows_ping, wide, wide_with_clock)),
    (spaced, short_line),
]


def naming(flaw, line, outcomes, found):
    """What a message must say of a flaw that first shows on `line`. None if nothing excuses it.

    A summary cannot tell the place, so it must give the true count beside that of the reading, `found`.
    """
    uneven = f"over {len(found)} rows, and not by even rises"
    summary = (
        f"counts {len(outcomes)} packets sent, but {len(found):,} slots were read"
        f"|counts {sum(outcomes)} arrivals, but {sum(found)} were read"
    )
    return {
        wild_counter: rf"line {line}: the counter \d+ .*corrupt",
        wild_last_counter: rf"line {line}: the counter \d+ .*corrupt",
        leap: summary,
        restart: rf"restarts 1 time\(s\), first on line {line};|line {line}: the counter falls .* a restart",
        stuck: rf"line {line - 1}: \d+ rows have this counter, which seems stuck",
        doubled_line: f"{uneven}|{summary}",
        missing_line: f"{uneven}|{summary}",
        joined_lines: rf"line {line}: (\d+ cells, but|not valid JSON|.* matches more than once)|{summary}",
    }.get(flaw)


@contextmanager
def warnings():
    said = []
    handler = logging.Handler()
    handler.emit = lambda record: said.append(record.getMessage())
    logging.getLogger("sensched").addHandler(handler)
    try:
        yield said
    finally:
        logging.getLogger("sensched").removeHandler(handler)


def read_lines(lines, layout):
    Path("log.txt").write_text("\n".join(lines) + "\n", "utf-8")
    [link] = read_log("log.txt", pattern=r"seq (\d+)" if layout is prose else None)
    return link.outcomes.tolist()


@pytest.mark.parametrize("layout", LAYOUTS)
@given(seed=SEEDS)
def test_a_clean_log_reads_right_without_a_warning(layout, seed):
    _, outcomes, packets = draw(seed)
    with warnings() as said:
        assert read_lines(layout(packets, len(outcomes)), layout) == outcomes.tolist()
    assert not said


@pytest.mark.parametrize(("layout", "flaw"), FLAWED)
@given(seed=SEEDS)
@settings(max_examples=8)
def test_a_flawed_log_reads_right_or_names_its_flaw(layout, flaw, seed):
    rng, outcomes, packets = draw(seed)
    at = int(rng.integers(12, len(packets) - 12))
    clean = layout(packets, len(outcomes))
    if flaw in (doubled_line, missing_line, joined_lines, short_line, comment):
        lines = flaw(clean, at)
    else:
        lines = layout(flaw(packets, at, rng), len(outcomes))
    with warnings() as said:
        try:
            found = read_lines(lines, layout)
        except InputError as refusal:
            found = []
            said.append(str(refusal))
    if found != outcomes.tolist():
        line = 1 + [one == other for one, other in zip_longest(clean, lines)].index(False)
        excuse = naming(flaw, line, outcomes, found)
        assert excuse and any(re.search(excuse, message) for message in said), said
    assert "not accounted for" not in " ".join(said)


@pytest.mark.parametrize("flaw", [wild_counter, leap, late_and_doubled])
@given(seed=SEEDS)
def test_with_a_clock_these_flaws_are_mended(flaw, seed):
    rng, outcomes, packets = draw(seed)
    flawed = flaw(packets, int(rng.integers(12, len(packets) - 12)), rng)
    found = np.array(read_lines(table(flawed, len(outcomes)), table))
    # A corrupt counter can pass for a late packet.
    assert np.count_nonzero(found != outcomes) <= (flaw is wild_counter)


def test_the_line_after_reading_accounts_for_each_row(capsys):
    rows = ["1,a,ok,5", "2,a,lost,5", "3,a,ok,5", "3,a,ok,5", "1,b,ok,5", "# moved the antenna", "5,a,ok,5"]
    Path("log.csv").write_text("\n".join(["seq,gateway,status,snr", *rows]))
    read_log("log.csv", columns=["a"])
    counts = "7 rows: 3 arrivals, 1 listed losses, 1 duplicates, 2 skipped"
    line = capsys.readouterr().err
    assert all(words in line for words in (counts, "1 of other links", "columns not used: snr"))


def test_a_recording_is_accounted_for_too(capsys):
    lines = Path(write_readings(simulated_readings(np.eye(2) / 2, np.eye(2), 50))).read_text().splitlines()
    Path("readings.csv").write_text("\n".join([*lines, lines[-1], "Total,1,2"]))
    read_recording("readings.csv")
    assert "52 rows: 50 with readings, 1 duplicates, 1 skipped" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("seq\n1\n2\n4\n# sent 4, received 4", "line 5 counts 4 arrivals, but 3 were read"),
        ("seq\n1\n2\n4\n# 6 packets sent, 3 received", "counts 6 packets sent, but 4 slots were read"),
        (
            "slot,a,b\n1,1,1\n2,0,1\n3,1,0\n4,1,1\n5,1,1\nTotal,4,3",
            "for b counts 3 arrivals, but 4 were read",
        ),
        (
            "slot,link1,link2\n1,1,0\n2,0,0\n3,1,0",
            "link2 never delivers.*add channel.columns=.link1. to leave",
        ),
        ("slot,a,b\n1,1,\n2,0,\n3,1,", "b is not taken for a link"),
        ("seq,rssi,verdict\n1,-70,ok\n2,-71,lost\n4,-72,ok", "verdict"),
    ],
)
def test_other_evidence_gives_a_warning(text, warning, caplog):
    Path("log.csv").write_text(text)
    read_log("log.csv", counter="seq" if "verdict" in text else None)
    assert re.search(warning, caplog.text)


def advice_for(lines):
    Path("log.txt").write_text("\n".join(lines))
    with pytest.raises(InputError) as refusal:
        read_log("log.txt")
    return re.findall(r"\+?channel\.[\w.]+=(?:'[^']*'|[^\s,;]+)", str(refusal.value))


def test_advice_that_would_not_read_the_file_is_not_given():
    # A pattern for every line would take the sent packets for arrivals.
    events = [
        f"node: {event} seq {count}"
        for count in range(40)
        for event in ("sent", "got")[: 1 + bool(count % 7)]
    ]
    [pattern] = advice_for(events)
    assert links_in(Path("log.txt").absolute(), shlex.split(pattern)) == {"link": [39, 34, 1]}
    # Ignoring the column would merge two senders' counters.
    rows = [f"{count + 500 * mote},{'ab'[mote]}" for count in range(40) for mote in (0, 1) if count % 7]
    assert advice_for(["seq,tag", *rows]) == ["channel.link=tag", "+channel.where.tag=a"]


def test_advice_goes_on_to_a_further_question():
    rows = [
        f"{count + 500 * mote},{'ab'[mote]},{count % 3}x"
        for mote in (0, 1)
        for count in range(40)
        if count % 7
    ]
    advice = advice_for(["lfd,node,size", *rows])
    assert advice == ["channel.counter=lfd", "channel.link=node"]
    found = links_in(Path("log.txt").absolute(), shlex.split(" ".join(advice)))
    assert found == {"a": [39, 34, 1], "b": [39, 34, 1]}


def test_a_new_address_after_a_rejoin_is_no_second_sender():
    rows = [f"{stamp(slot)},{'ab'[slot >= 20]},{slot % 20}" for slot in range(40) if slot % 7 != 3]
    Path("log.csv").write_text("\n".join(["time,DevAddr,fCnt", *rows]))
    assert read_log("log.csv")[0].outcomes.tolist() == [slot % 7 != 3 for slot in range(40)]
