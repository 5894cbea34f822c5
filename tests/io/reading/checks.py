from contextlib import contextmanager

import pytest


def lists(arrays):
    return [array.tolist() for array in arrays]


def report(samples):
    return " ".join(samples.notes)


@contextmanager
def refused(*fragments, error=ValueError):
    with pytest.raises(error) as caught:
        yield caught
    assert type(caught.value) is error
    for fragment in fragments:
        assert fragment in str(caught.value)
