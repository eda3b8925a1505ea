import gzip
import tempfile
from pathlib import Path

import numpy as np
import pytest
from helpers import SEEDS, shared_data
from hypothesis import given, settings
from hypothesis import strategies as st

from sensched import InputError, read_log
from sensched.analysis.link_statistics import describe_link
from sensched.readers import text as text_files
from sensched.readers.logs.log_file import common_slots

STYLES = st.fixed_dictionaries(
    {
        "delimiter": st.sampled_from([",", ";", "\t", " , "]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
        "title": st.sampled_from([[], ["Export für März"], ["Site A, roof, 2024", ""], ["sep=;"]]),
        "compressed": st.booleans(),
        "upper": st.booleans(),
    }
)


def read_saved(rows, style, **options):
    text = style["newline"].join([*style["title"], *(style["delimiter"].join(map(str, row)) for row in rows)])
    data = (text.upper() if style["upper"] else text).encode(style["encoding"])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "log").write_bytes(gzip.compress(data) if style["compressed"] else data)
        return read_log(Path(folder, "log"), **options)


def read_text(text, **options):
    Path("log.csv").write_text(text)
    return {
        link.name: "".join(map(str, link.outcomes.astype(int))) for link in read_log("log.csv", **options)
    }


def counted(*counters, **options):
    return read_text("\n".join(["seq,rssi", *(f"{counter},-70" for counter in counters)]), **options)["link"]


@settings(max_examples=150)
@given(
    SEEDS,
    STYLES,
    st.sampled_from([("0", "1"), ("false", "True"), ("lost", "ok"), ("0.0", "1.0")]),
    st.booleans(),
)
def test_wide_tables_round_trip(seed, style, words, named):
    names = ["süd", "b", "c"][: 1 + seed % 3]
    outcomes = np.random.default_rng(seed).random((30, len(names))) < 0.6
    rows = [
        ["frame", *names],
        *([slot, *(words[int(ack)] for ack in row)] for slot, row in enumerate(outcomes)),
    ]
    links = read_saved(rows, style, columns=names if named else None)
    assert [link.name.lower() for link in links] == names
    assert np.array_equal(common_slots(links), outcomes)


@settings(max_examples=150)
@given(
    SEEDS,
    STYLES,
    st.booleans(),
    st.sampled_from([(5, 2**32), (200, 2**8), (65_400, 2**16), (2**32 - 99, 2**32)]),
)
def test_reception_logs_round_trip(seed, style, newest_first, counter):
    rng = np.random.default_rng(seed)
    start, modulus = counter
    outcomes = rng.random((300, 2)) < 0.7
    outcomes[[0, -1]] = True
    snr = "-7.5" if "," in style["delimiter"] else "-7,5"
    rows = [["gw" + "ab"[link], (start + slot) % modulus, snr] for slot, link in np.argwhere(outcomes)]
    rows = [row for row in rows for _ in range(1 + (rng.random() < 0.1))]
    links = read_saved([["Gateway", "FCnt", "SNR"], *(rows[::-1] if newest_first else rows)], style)
    assert np.array_equal(common_slots(links), outcomes)


def test_restarts_late_packets_and_wraps(caplog):
    assert counted(10, 11, 13, 12, 14, 16) == "1111101"
    assert counted(65533, 65535, 0, 65534, 2) == "111101"
    assert not caplog.text
    assert counted(500, 501, 503, 0, 1, 3) == "11011101"
    assert "restarts 1 time(s), first on line 5" in caplog.text
    assert counted(4094, 4095, 1, 2, counter_bits=12) == "11011"
    assert counted(65534, 65535, 1, 2, counter_bits=0) == "1111"


def test_links_are_compared_only_while_all_were_heard(caplog):
    Path("log.csv").write_text("gateway,seq\na,1\na,2\na,4\na,5\nb,3\nb,5\nb,9")
    assert common_slots(read_log("log.csv")).T.tolist() == [[0, 1, 1], [1, 0, 1]]
    assert "the 3 slots in which all links were heard" in caplog.text


def test_missing_rows_of_a_wide_table_get_a_warning(caplog):
    assert read_text("frame,N,S\n1,1,0\n2,0,0\n9,1,1") == {"N": "101", "S": "001"}
    assert "frame runs from 1 to 9 over 3 rows" in caplog.text


def test_one_sender_can_be_picked():
    text = "DevEUI,fcnt\nx,1\ny,70\nx,3\ny,71"
    assert read_text(text, where={"deveui": "X"}) == {"link": "101"}
    with pytest.raises(InputError, match="line 3: DevEUI changes from x to y"):
        read_text(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,1,0\n0,1,1", {"1": "10", "2": "11", "3": "01"}),
        ('note,a\n"two\nlines",1\nx,0\ny,1', {"a": "101"}),
        ("11,12\n0,1\n1,1", {"11": "01", "12": "11"}),
        ("Title;;\n;a;b\n0;1,0;0,0\n;;\n1;1,0;1,0\n", {"a": "11", "b": "01"}),
        ("My log\nlink\n1,0\n0,0\n1,0", {"link": "101"}),
        ("seq,a\n1,ok\n2,lost\nseq,a\n3,ok\n# end", {"a": "101"}),
    ],
)
def test_other_shapes_of_table(text, expected):
    assert read_text(text) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,0\n1,\n1,1", {}, "line 3: the cell of b is empty"),
        ("a,b\n1,\n1,0\n1,1", {}, "line 2: the cell of b is empty"),
        ("a,b,c\n1,,0\n1,0,1\n1,1,1", {}, "line 2: the cell of b is empty"),
        ("a,b\n1,0\n1,maybe\n1,1", {}, "line 3: the cell of b holds 'maybe'"),
        ("a,b\n1,0\n1\n1,1", {}, "line 3: 1 cells, but the header has 2"),
        ("a,b\n-,-\n1,0\n1,1", {}, "line 2: the cell of a holds '-'"),
        ("a,b\n1,0", {"columns": ["z"]}, "no column z; the columns are a, b"),
        ("a,A\n1,0", {"columns": ["a"]}, "2 columns are called a"),
        ("0,1\n1,1", {}, "add a header in words"),
        ("seq,north\n1,ok\n3,ok", {}, "channel.layout=reception"),
        ("seq;snr\n999;5\n1.5;5", {}, "line 3: the cell of seq holds '1.5'"),
        ("seq,snr\n7,5\n,5\n9,5", {}, "line 3: the cell of seq is empty"),
        ("seq,snr\n7,5\n8,5\n1000000000008,5", {}, "line 4: the counter jumps"),
        (
            "seq\n" + "\n".join(map(str, [*range(900, 910), *range(500, 510)])),
            {},
            "line 12: the counter falls",
        ),
    ],
)
def test_what_is_ambiguous_is_never_a_loss(text, options, message):
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        read_text(text, **options)


def test_damaged_and_endless_files_are_refused(monkeypatch):
    Path("log.gz").write_bytes(gzip.compress(b"a,b\n" + b"1,0\n" * 2**21))
    Path("cut.gz").write_bytes(Path("log.gz").read_bytes()[:200])
    with pytest.raises(InputError, match="damaged or cut short"):
        read_log("cut.gz")
    monkeypatch.setattr(text_files, "FREE_EXPANSION", 2**20)
    with pytest.raises(InputError, match="too large"):
        read_log("log.gz")


def test_the_saint_eynard_gateway_log():
    _, right = read_log(shared_data("saint_eynard_gateway_log.csv.gz"))
    link = describe_link(right.outcomes)
    assert (link.slots, link.longest_outage, link.fits) == (30_635, 948, False)
    assert (link.delivery, link.p, link.q) == pytest.approx((0.272, 0.576, 0.216), abs=5e-4)
