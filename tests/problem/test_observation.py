import copy
import pickle

import numpy as np
import pytest

from sensched import Observation


def full():
    return Observation(
        np.array([[3, 0]]),
        np.array([[True]]),
        np.zeros((1, 2, 1), int),
        credit=np.ones((1, 2)),
        covariances=np.ones((1, 2, 1, 1)),
        surplus=np.zeros((1, 2)),
    )


def test_a_misspelt_field_is_refused():
    seen = full()
    with pytest.raises(TypeError, match="credits"):
        Observation(*seen, credits=seen.credit)
    with pytest.raises(TypeError, match="holding_time"):
        seen._replace(holding_time=seen.holding_times)
    with pytest.raises(AttributeError, match="credits"):
        seen.credits = seen.credit


@pytest.mark.parametrize("name", full().arrays())
def test_equality_looks_at_every_field(name):
    seen = full()
    assert seen == full() and (seen != full()) is False
    for other in (getattr(seen, name) + 1, None):
        changed = seen._replace(**{name: other})
        assert changed != seen and (changed == seen) is False


def test_it_is_a_tuple_of_three_whose_copies_keep_the_rest():
    seen = full()
    holding_times, acks, quality = seen
    assert seen == (holding_times, acks, quality)
    assert list(seen._asdict()) == ["holding_times", "acks", "quality"]
    for other in (copy.copy(seen), copy.deepcopy(seen), pickle.loads(pickle.dumps(seen)), seen._replace()):
        assert other == seen and other.credit.tolist() == [[1, 1]]
