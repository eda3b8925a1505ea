import numpy as np
import pytest
from helpers import scalar

from sensched import Analysis, GilbertElliott, Links, Scenario, Trace, analyze
from sensched.compat import old_analysis

PROCESSES = [scalar(0.5), scalar(3)]
CHANNELS = {
    "shared": GilbertElliott(0.1, 0.95),
    "links": Links.bernoulli([[0.9], [0.5]]),
    "log": Trace(np.random.default_rng(0).random((400, 1)) < 0.8, ("link",)),
}


def test_the_findings_have_types_and_keep_their_stored_names():
    analysis = analyze(Scenario(PROCESSES, CHANNELS["links"]))
    stability = analysis.found.stability
    assert stability.margin == analysis["margin"] == pytest.approx(1 - 3**2 * 0.5)
    assert stability.unbounded == analysis["unbounded"] == ["sensor 1"]
    assert analysis.found.link_chances.success == analysis["link_success"] == [[0.9], [0.5]]
    assert type(analysis.findings) is dict


@pytest.mark.parametrize("kind", CHANNELS)
def test_stored_findings_still_make_the_same_tables(kind):
    analysis = analyze(Scenario(PROCESSES, CHANNELS[kind]))
    assert old_analysis.analysis_tables(analysis.to_dict()) == analysis.tables()
    assert Analysis(findings=analysis.findings) == analysis
