"""Published examples, and inputs of the kinds on which other packages have gone wrong.

`printed` is the published figure, and `expect` comes from exact counting.
"""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import exactperm as ep

FOLDER = Path(__file__).parents[1] / "reference"
CASES = [
    case
    for name in ("published", "pitfalls")
    for case in json.loads((FOLDER / f"{name}.json").read_text())
]
TAILS = {
    "less": {"alternative": "less"},
    "greater": {"alternative": "greater"},
    "doubled": {},
    "distance": {"two_sided": "distance"},
}


def having(key):
    return pytest.mark.parametrize("case", [c for c in CASES if key in c], ids=lambda c: c["id"])


def run(case, **options):
    samples = [[float(v) if isinstance(v, str) else v for v in sample] for sample in case["args"]]
    if "dtype" in case:
        samples = [np.array(sample, dtype=case["dtype"]) for sample in samples]
    return getattr(ep, case["function"])(*samples, **case["options"], **options)


@having("expect")
def test_every_tail_is_the_exact_fraction(case):
    for tail, expected in case["expect"].items():
        result = run(case, **TAILS[tail])
        assert result.guarantee == "exact"
        assert result.pvalue == pytest.approx(float(Fraction(expected)), rel=1e-12, abs=0)
        if result.total < 2**53:
            assert Fraction(result.count, result.total) == Fraction(expected)
        if result.total < 10**6:
            assert run(case, method="enumerate", **TAILS[tail]).count == result.count
        if tail in case.get("printed", {}):
            assert round(result.pvalue, 4) == case["printed"][tail]


@having("interval")
def test_intervals_are_as_published(case):
    result, published = run(case), case["interval"]
    interval = result.confidence_interval(published["confidence_level"])
    assert result.estimate == published["estimate"]
    assert (interval.low, interval.high) == (published["low"], published["high"])
    assert interval.level >= published["confidence_level"]
