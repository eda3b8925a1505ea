import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import BRIEF, costs, run
from scipy import stats

from sensched.commands.cli import main
from sensched.report.formats import Table, as_csv, as_html, as_latex, as_markdown, figure, interval, percent
from sensched.report.terminal import as_text

pytestmark = pytest.mark.usefixtures("rough")

NAMES = ["=1+1", "<b>a_b</b> 5%", r"$\oops$|[x]"]
FIGURES = ["learning_curves", "gaps", "timeline", "shares", "tracking", "policy_map"]


def test_names_stay_text_in_every_format():
    table = Table("title", ["name"], [[name] for name in NAMES])
    rows = list(csv.reader(io.StringIO(as_csv([{"name": name, "cost": -1.5} for name in NAMES]))))
    assert rows[1:3] == [["'=1+1", "-1.5"], [NAMES[1], "-1.5"]]
    assert "&lt;b&gt;a_b&lt;/b&gt; 5%" in as_html(table)
    assert r"| &lt;b&gt;a\_b&lt;/b&gt; 5% |" in as_markdown(table) and r"\$\\oops\$\|\[x\]" in as_markdown(
        table
    )
    assert r"\textless{}b\textgreater{}a\_b\textless{}/b\textgreater{} 5\% \\" in as_latex(table)


@pytest.mark.parametrize("write", [as_html, as_markdown, as_latex, as_text])
def test_no_part_of_a_table_keeps_a_control_character(write):
    name = "a\x1b\x07\x9bb"
    text = write(Table(name, [name], [[name]], notes=[name], subtitle=name))
    assert text.count("a b") == 5


def test_a_heat_map_shades_only_its_shares():
    page = as_html(Table("links", ["sensor", "channel 1"], [["a", "1.00"]], shaded=True))
    assert '<th class="number">channel 1</th>' in page
    assert '<td class="name">a</td>' in page
    assert '<td class="number" style="color: black; background: #56b4e9">1.00</td>' in page


def test_intervals_show_the_digits_that_they_support():
    assert interval(16.12345, 0.0123) == "16.123 ± 0.012"
    assert interval(1234.5, 170) == "1234 ± 170"
    assert interval(1.612e-5, 2e-8) == "1.612e-05 ± 2e-08"


def test_large_costs_keep_their_digits():
    shown = [figure(cost, 4) for cost in (16.0, 10831.1, 10835.6, 42609273.0)]
    assert shown == ["16.00", "10831", "10836", "4.261e+07"]


def test_a_gap_that_rounds_to_zero_has_no_sign():
    assert [percent(gap) for gap in (-1e-6, -4e-4, 0.25)] == ["0.00%", "-0.04%", "25.0%"]


@pytest.mark.slow
def test_a_sweep_is_grouped_and_averaged_over_seeds():
    varied = ["system.sensors=3,4", "agent.replay=true,false", "seed=0,1"]
    main(
        [
            "train",
            "-m",
            *BRIEF,
            "channel=markov",
            "channel.count=1",
            "baseline=random",
            *varied,
            "hydra.sweep.dir=sweep",
        ]
    )
    main(["report", "run=sweep"])
    rows = list(csv.DictReader(Path("sweep/report/report.csv").read_text().splitlines()))
    assert [(row["system.sensors"], row["policy"]) for row in rows] == [
        (sensors, policy) for sensors in "34" for policy in ("random", "replay=false", "replay=true")
    ]
    seeds = [costs(Path(f"sweep/agent.replay=True,seed={seed},system.sensors=4"))["agent"] for seed in (0, 1)]
    assert (float(rows[-1]["average_cost"]), rows[-1]["seeds"]) == (pytest.approx(np.mean(seeds)), "2")
    assert float(rows[-1]["half_width"]) > stats.t.ppf(0.975, 1) * stats.sem(seeds)
    assert (
        Path("sweep/report/scaling.pdf").exists()
        and r"\toprule" in Path("sweep/report/overview.tex").read_text()
    )


def test_a_run_with_odd_names_gets_a_whole_page(tmp_path):
    Path("plants.json").write_text(
        json.dumps([{"name": name, "A": 1.3, "C": 1, "W": 1, "V": 1} for name in NAMES])
    )
    overrides = ["system=file", "system.path=plants.json", "channel=bernoulli", "channel.success=[0.8]"]
    folder = run("train", tmp_path / "run", *BRIEF, *overrides, "agent.name='<i>mine'")
    report = run("report", tmp_path / "report", f"run={folder}")
    page = (report / "report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") == len(FIGURES)
    assert "&lt;i&gt;mine" in page and "<i>" not in page and "diverges" in page
    assert all((report / f"{name}.pdf").read_bytes().startswith(b"%PDF") for name in FIGURES)
