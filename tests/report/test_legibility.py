"""Tables fit a terminal, labels are short, and figures have ordinary axes."""

import numpy as np
import pytest
from helpers import BRIEF, costs
from hypothesis import given
from hypothesis import strategies as st

from sensched.commands.cli import main
from sensched.report.curves import history_figure
from sensched.report.formats import Table
from sensched.report.history import History
from sensched.report.labels import _rounded
from sensched.report.setting_figures import cost_by_setting
from sensched.report.study import load_study
from sensched.report.terminal import as_text

pytestmark = pytest.mark.usefixtures("rough")

WORDS = st.text("abc_=.,測 ", min_size=1, max_size=70)


@given(st.lists(st.tuples(WORDS, WORDS), min_size=1, max_size=3), st.lists(WORDS, min_size=1, max_size=12))
def test_a_table_fits_eighty_columns_and_keeps_each_number_whole(names, headings):
    from rich.cells import cell_len

    numbers = [
        [f"{row}{column}.125 ± 0.5 bursts" for column in range(len(headings))] for row in range(len(names))
    ]
    rows = [[*labels, *cells] for labels, cells in zip(names, numbers)]
    text = as_text(Table(30 * "title ", ["case", "policy", *headings], rows, [30 * "note "], labels=2))
    assert max(map(cell_len, text.splitlines())) <= 80
    assert all(cell in text for cells in numbers for cell in cells)


def test_columns_that_go_on_below_list_only_the_rows_that_fill_them():
    rows = [["agent", 60 * "1", 20 * "2"], ["index", 60 * "3", ""]]
    text = as_text(Table("title", ["policy", "cost", "training"], rows, [], labels=1))
    assert (text.count("agent"), text.count("index")) == (2, 1)


@pytest.mark.parametrize("start", [17, 60, 1e9, 1e250, np.inf])
@pytest.mark.filterwarnings("error")
def test_a_learning_curve_has_an_ordinary_axis_and_its_end_is_not_flattened(start):
    training = [start, 30, 18, 17, 16.5, 16.2, 16.1, 16]
    figure = history_figure("mine", History(training, {0: start, 8: 16}, None), None, "curve.png")
    [axes] = figure.axes
    bottom, top = axes.get_ylim()
    assert axes.get_yscale() == "linear" and bottom < 16 and 18 < top < 21
    marks = [text.get_text() for text in axes.texts]
    assert marks == ([] if start < top else ["∞"] if start == np.inf else ["↑"])


def test_labels_keep_only_the_digits_that_tell_them_apart():
    def shown(*values):
        return [value for [(_, value)] in _rounded([(("rate", value),) for value in values])]

    assert shown("0.002146894926875192", "1234.56789012", "20000", "0.1234") == [
        "0.00215",
        "1230",
        "20000",
        "0.1234",
    ]
    assert shown("0.50012345678", "0.50034567891") == ["0.5001", "0.5003"]


def test_a_sweep_draws_its_cost_against_each_setting(tmp_path):
    varied = ["radio.price=1,30", "baseline.index.success=0.2,0.9"]
    main(
        [
            "evaluate",
            "-m",
            "scenario=tiny_3x2",
            "baseline=index",
            *BRIEF[2:],
            *varied,
            "hydra.sweep.dir=sweep",
        ]
    )
    by_price, by_success = cost_by_setting(load_study(tmp_path / "sweep")).axes
    assert (by_price.get_xlabel(), by_price.get_xscale()) == ("radio.price", "log")
    assert (by_success.get_xlabel(), by_success.get_xscale()) == ("baseline.index.success", "linear")
    jobs = {
        price: tmp_path / "sweep" / f"baseline.index.success=0.2,radio.price={price}" for price in (1, 30)
    }
    [curve] = [bars for bars in by_price.containers if bars.get_label() == "index (success=0.2)"]
    assert curve.lines[0].get_xydata().tolist() == [
        [price, costs(job)["index"]] for price, job in jobs.items()
    ]
