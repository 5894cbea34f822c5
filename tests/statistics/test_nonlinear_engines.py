"""Each engine for a statistic that is not a sum, against enumeration in exact arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest

from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.execution.runner import Runner
from tests.engines.resampling.plain import enumerated, every_value, flat, plain_tails
from tests.statistics.test_nonlinear import TWINS, evaluate

pytestmark = pytest.mark.filterwarnings("ignore:With such heavy ties")
NETWORKED = ["welch", "brunner-munzel", "cramer-von-mises", "anderson-darling", "cucconi"]
COUNTED = [*NETWORKED, "lepage", "median-difference"]


def cases(seed, count, largest):
    """Tied and untied tenths, from no effect to samples that lie apart."""
    rng = np.random.default_rng(seed)
    while count:
        m, n = rng.integers(2, largest + 1, 2).tolist()
        tenths = rng.integers(0, rng.choice([2, 3, 6, 15, 200]), m + n)
        if rng.random() < 0.5:
            noisy = tenths * rng.choice([-1, 1]) + rng.normal(0, tenths.std() * rng.random(), m + n)
            tenths = tenths[noisy.argsort()]
        if np.ptp(tenths):
            count -= 1
            yield tenths, Layout((m, n))


def offers(problem, method="exact", **options):
    return list(problem.measure.offers(Request(method, **options), Runner(), math.inf))


def exact_answers(problem, **options):
    found = [offer.run(Runner()) for offer in offers(problem, **options) if offer.seconds < 1]
    assert found
    return found


@pytest.mark.parametrize("name", COUNTED)
def test_every_exact_offer_matches_the_naive_twin(name):
    for tenths, layout in cases(1, 10, 4):
        values = every_value(TWINS[name], [Fraction(int(t), 10) for t in tenths], layout)
        for tails in exact_answers(evaluate(name, tenths / 10, layout).problem):
            assert flat(tails) == plain_tails(values)
            assert tails.upper.inclusive.counted


@pytest.mark.parametrize("name", COUNTED)
def test_every_exact_offer_matches_enumeration(name):
    for tenths, layout in cases(2, 50, 8):
        problem = evaluate(name, tenths / 10, layout).problem
        expected = enumerated(problem)
        for tails in exact_answers(problem):
            assert flat(tails) == expected
