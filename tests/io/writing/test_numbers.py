import decimal
import math
import random
from decimal import Decimal

import pytest

from exactperm.io.writing import numbers


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (110 / 252, "0.4365"),
        (0.5, "0.5"),
        (0.00012344, "0.0001234"),
        (0.000012344, "1.234e-5"),
        (0.99996, "0.99996"),
        (1 - 1e-12, "> 0.999999"),
        (1.0, "1"),
        (0.0, "0"),
        (math.nan, "nan"),
        (numbers.from_log(-5000 * math.log(10) + math.log(2.5)), "2.500e-5000"),
    ],
)
def test_probability(value, text):
    assert numbers.probability(value) == text


@pytest.mark.parametrize(
    ("value", "text"),
    [(39.25, "39.25"), (-0.0, "0"), (250000500000.5, "250000500000.5"), (1 / 3, "0.3333333")],
)
def test_plain(value, text):
    assert numbers.plain(value) == text


def test_a_level_is_never_rounded_up():
    levels = [0.95, 0.7 + 0.25 - 1e-16, 0.949999, 1 - 8 / 252, 0.999999, 1.0]
    texts = ["95%", "95%", "94.99%", "96.82%", "99.9999%", "100%"]
    assert [numbers.percent(level) for level in levels] == texts


def test_bounds_round_outward_and_shared_digits_hold_throughout():
    rng = random.Random(1)
    for _ in range(500):
        low = Decimal(10 ** rng.uniform(-9, -0.1))
        high = low * Decimal(1 + 10 ** rng.uniform(-7, -0.7))
        shown_low, shown_high = map(Decimal, numbers.outward(low, high))
        assert low * Decimal("0.999") < shown_low <= low < high <= shown_high
        if digits := numbers.shared_digits(low, high):
            assert len({f"{each:.{digits - 1}e}" for each in (low, (low + high) / 2, high)}) == 1


def test_the_callers_decimal_settings_change_nothing():
    with decimal.localcontext(prec=1, traps=[decimal.Inexact, decimal.FloatOperation]):
        assert numbers.probability(110 / 252) == "0.4365"
        assert numbers.percent(0.9682) == "96.82%"


def test_a_float_is_written_as_its_decimal_form_is():
    rng = random.Random(0)
    for _ in range(5000):
        value = float(f"{rng.random() ** rng.choice([0.01, 1, 9, 99]):.{rng.randint(1, 17)}g}")
        digits = rng.randint(1, 5)
        wanted = numbers.probability(Decimal(repr(value)), digits)
        assert numbers.probability(value, digits) == wanted
