"""The readers' released functions in compat/."""

import numpy as np

from sensched.compat.old_readers import (
    Hints,
    gather,
    read_receptions,
    understand_receptions,
    understand_wide,
    unwrap,
)
from sensched.readers.tables.delimited import Table

RECEPTIONS = ["n,by,state", "4,a,up", "4,b,up", "5,b,up", "6,a,up", "6,b,gone"]


def test_a_reception_log():
    [link] = read_receptions(Table(RECEPTIONS), ["a"], "n", "by", None)
    assert (link.name, link.first_slot, link.outcomes.tolist()) == ("a", 4, [1, 0, 1])
    [link], how = understand_receptions(Table(RECEPTIONS), ["b"], Hints("n", "by", "state", ["up"]))
    assert (link.outcomes.tolist(), how) == ([1, 1, 0], "counter n, links by by, status state")


def test_a_wide_table():
    [link], how = understand_wide(Table(["a,b", "1,0", "1,1"]), ["b"], [0])
    assert (link.outcomes.tolist(), how) == ([1, 0], "no counter")


def test_a_counter_that_wraps():
    slots, restarted = unwrap(np.array([14, 15, 1]), np.arange(3), bits=4)
    assert (slots.tolist(), restarted) == ([14, 15, 17], False)


def test_gathered_rows_keep_their_stamps():
    table = Table(["n,day,clock", "4,2024-01-01,10:00", "5,2024-01-01,10:01", "7,2024-01-02,10:00"])
    rows = gather(table, 0, [1, 2], [], False).only(np.array([False, True, True]))
    assert rows.counters.tolist() == [5, 7]
    assert [rows.stamps[time] for time in rows.times] == ["2024-01-01 10:01", "2024-01-02 10:00"]
    assert not table.whole_frames


def test_the_old_advice_on_a_pattern_still_names_one():
    from sensched.compat.old_readers import pattern_advice

    assert "(?P<counter>" in pattern_advice("got seq 1\ngot seq 2\n")
