import math
import pickle
import statistics
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import exactperm as ep
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.engines.resampling import listing, totals
from exactperm.engines.resampling.monte_carlo import RandomArrangements
from exactperm.execution.runner import Runner
from exactperm.statistics.nonlinear import ENTRIES, levels, limit_laws
from exactperm.statistics.pool import Pool
from tests.engines.resampling.plain import enumerated, every_value, plain_tails, shares

HALF = Fraction(1, 2)


def evaluate(name, data, layout):
    return next(entry for entry in ENTRIES if entry.name == name).evaluate(Pool(data, layout))


def of_samples(name, x, y):
    return evaluate(name, np.concatenate([x, y]), Layout((len(x), len(y))))


def placed(value, sample):
    return sum(v < value for v in sample) + HALF * sample.count(value)


def ranks(sample, pooled):
    return [placed(value, pooled) + HALF for value in sample]


def signed_square(difference, variance):
    if not variance:
        return math.copysign(math.inf, difference) if difference else 0
    return difference * abs(difference) / variance


def welch(x, y):
    variance = statistics.variance(x) / len(x) + statistics.variance(y) / len(y)
    return signed_square(statistics.mean(x) - statistics.mean(y), variance)


def brunner_munzel(x, y):
    p, q = [placed(v, y) / len(y) for v in x], [placed(v, x) / len(x) for v in y]
    variance = statistics.variance(p) / len(x) + statistics.variance(q) / len(y)
    return signed_square(statistics.mean(p) - HALF, variance)


def median_difference(x, y):
    return statistics.median(x) - statistics.median(y)


def kolmogorov_smirnov(x, y):
    def cdf(sample, at):
        return Fraction(sum(v <= at for v in sample), len(sample))

    return max(abs(cdf(x, at) - cdf(y, at)) for at in x + y)


def cramer_von_mises(x, y):
    m, n = len(x), len(y)
    u = sum(
        len(s) * sum((r - i) ** 2 for i, r in enumerate(sorted(ranks(s, x + y)), 1)) for s in (x, y)
    )
    return u / (m * n * (m + n)) - Fraction(4 * m * n - 1, 6 * (m + n))


def anderson_darling(x, y):
    size, total = len(x + y), 0
    for value, tied in Counter(x + y).items():
        below = placed(value, x + y)
        if divisor := below * (size - below) - Fraction(size * tied, 4):
            gaps = sum((size * placed(value, s) - len(s) * below) ** 2 / len(s) for s in (x, y))
            total += tied * gaps / divisor
    return total * Fraction(size - 1, size * size)


def moments(x, y, *scores):
    """The deviations of x's score sums from their means, and their covariances."""
    m, n, r = len(x), len(y), ranks(x + y, x + y)
    columns = [[score(rank, m + n) for rank in r] for score in scores]
    columns = [[a - sum(column) / (m + n) for a in column] for column in columns]
    scale = Fraction(m * n, (m + n) * (m + n - 1))
    return [sum(c[:m]) for c in columns], [[scale * np.dot(a, b) for b in columns] for a in columns]


def lepage(x, y):
    d, cov = moments(x, y, lambda r, size: r, lambda r, size: min(r, size + 1 - r))
    return sum(d[i] ** 2 / cov[i][i] for i in (0, 1) if cov[i][i])


def cucconi(x, y):
    (u, v), ((a, b), (_, c)) = moments(x, y, lambda r, _: r * r, lambda r, n: (n + 1 - r) ** 2)
    if a * c == b * b:
        return u * u / a / 2 if a else 0
    return (c * u * u + a * v * v - 2 * b * u * v) / (a * c - b * b) / 2


TWINS = {entry.name: globals()[entry.name.replace("-", "_")] for entry in ENTRIES}
SHAPES = [
    Layout((4, 4)),
    Layout((2, 6)),
    Layout((5, 3)),
    Layout((5, 4), np.array([0, 1, 0, 1, 1, 0, 1, 0, 1])),
]


@pytest.mark.filterwarnings("ignore:With such heavy ties")
@pytest.mark.parametrize("name", TWINS)
def test_tails_match_plain_enumeration_on_tied_data(name, either_path):
    rng = np.random.default_rng(len(name))
    for layout in SHAPES:
        for distinct in (1, 2, 4, 30):
            tenths = rng.integers(0, distinct, layout.size)
            values = every_value(TWINS[name], [Fraction(int(t), 10) for t in tenths], layout)
            problem = pickle.loads(pickle.dumps(evaluate(name, tenths / 10, layout).problem))
            assert enumerated(problem) == plain_tails(values)
            listed = listing.values(problem, Request(), Runner())
            assert listed.counts.tolist() == [n for _, n in sorted(Counter(values).items())]
            middle = len(listed.support) // 2
            at = sorted(set(values))[middle]
            assert enumerated(problem, at=listed.support[middle]) == shares(values, at)


@pytest.mark.parametrize("name", ["welch", "brunner-munzel", "median-difference"])
@pytest.mark.parametrize("layout", SHAPES)
def test_distance_is_from_the_mean_of_the_finite_values(name, layout):
    for seed in range(4):
        data = np.random.default_rng(seed).integers(0, 5 + 20 * (seed % 2), layout.size)
        values = every_value(TWINS[name], [Fraction(int(v)) for v in data], layout)
        if name != "median-difference":
            values = [math.copysign(abs(value) ** 0.5, value) for value in values]
        values = np.array(values, dtype=float)
        distances = np.abs(values - values[np.isfinite(values)].mean()).round(10)
        found = enumerated(evaluate(name, data, layout).problem, distance=True)
        assert found[4:] == shares(distances.tolist(), distances[0])[2:]


@pytest.mark.parametrize("name", ["welch", "median-difference"])
@pytest.mark.parametrize(
    "data",
    [
        [10**18, 1, 2, 3, 4, 5, 7],
        [2**62 + k for k in (0, 3, 1, 1, 4, 9, 2)],
        [10**200, 10**200 + 1, 10**200, 0, 1, 3, -(10**200)],
        [10**400, 10**400, 10**400 + 1, 0, 0, 0, 0],
    ],
)
def test_what_floats_cannot_tell_apart_is_decided_exactly(name, data, either_path):
    exact, layout = [Fraction(value) for value in data], Layout((3, 4))
    problem = evaluate(name, np.array(exact, dtype=object), layout).problem
    assert enumerated(problem) == plain_tails(every_value(TWINS[name], exact, layout))


@pytest.mark.parametrize("name", ["welch", "median-difference"])
@pytest.mark.parametrize("convert", [lambda v: v * math.pi + 1e3, lambda v: np.log(2.0**v) * 1e-30])
def test_floats_that_use_every_digit_tie_within_their_rounding(name, convert):
    layout = Layout((5, 4))
    for seed in range(5):
        data = np.random.default_rng(seed).integers(0, 7, layout.size)
        values = every_value(TWINS[name], [Fraction(int(v)) for v in data], layout)
        assert enumerated(evaluate(name, convert(data), layout).problem) == plain_tails(values)


def test_an_outlier_does_not_blur_the_medians_that_it_is_no_part_of():
    data, layout = (
        np.append(np.random.default_rng(0).normal(size=8), 1e18 * math.pi),
        Layout((2, 7)),
    )
    values = every_value(median_difference, [Fraction(value) for value in data], layout)
    assert enumerated(evaluate("median-difference", data, layout).problem) == plain_tails(values)


@pytest.mark.filterwarnings("ignore:p-value", "ignore:Parameter `variant`")
@pytest.mark.parametrize("digits", [0, 8])
@pytest.mark.parametrize("sizes", [(7, 12), (60, 45), (3000, 2500)])
def test_values_and_approximations_match_scipy(sizes, digits):
    rng = np.random.default_rng(3)
    x, y = (rng.normal(0, 3, size).round(digits) for size in sizes)
    flipped = stats.brunnermunzel(y, x, alternative="less")
    peers = {
        "welch": stats.ttest_ind(x, y, equal_var=False, alternative="greater"),
        "brunner-munzel": flipped,
        "cramer-von-mises": stats.cramervonmises_2samp(x, y, method="asymptotic"),
    }
    for name, peer in peers.items():
        ours = of_samples(name, x, y)
        assert ours.value == pytest.approx(peer.statistic, rel=1e-9)
        assert math.exp(ours.approximation.log_upper) == pytest.approx(peer.pvalue, abs=1e-6)
    ours, gap = of_samples("kolmogorov-smirnov", x, y), stats.ks_2samp(x, y).statistic
    limit = stats.kstwobign.sf(gap * math.sqrt(math.prod(sizes) / sum(sizes)))
    assert (ours.value, math.exp(ours.approximation.log_upper)) == pytest.approx((gap, limit))
    peer = stats.anderson_ksamp([x, y])
    assert of_samples("anderson-darling", x, y).value == pytest.approx(peer.statistic, rel=1e-9)
    assert of_samples("median-difference", x, y).value == pytest.approx(np.median(x) - np.median(y))


def test_lepage_and_cucconi_match_their_textbook_formulas():
    m, n, size = 6, 9, 15
    r = np.random.default_rng(5).permutation(size) + 1
    spread = math.sqrt(m * n * (size + 1) * (2 * size + 1) * (8 * size + 11) / 5)
    u, v = (
        (6 * (s[:m] ** 2).sum() - m * (size + 1) * (2 * size + 1)) / spread
        for s in (r, size + 1 - r)
    )
    rho = 2 * (size**2 - 4) / ((2 * size + 1) * (8 * size + 11)) - 1
    ours = of_samples("cucconi", r[:m], r[m:])
    assert ours.value == pytest.approx((u * u + v * v - 2 * rho * u * v) / (2 * (1 - rho**2)))
    assert ours.approximation.log_upper == pytest.approx(-ours.value)
    w = (r[:m].sum() - m * (size + 1) / 2) ** 2 / (m * n * (size + 1) / 12)
    ansari = stats.ansari(r[:m], r[m:]).statistic - m * (size + 1) ** 2 / (4 * size)
    a = ansari**2 / (m * n * (size + 1) * (3 + size**2) / (48 * size**2))
    assert of_samples("lepage", r[:m], r[m:]).value == pytest.approx(w + a)


def test_limit_laws_give_the_published_points_and_reach_the_far_tail():
    # Anderson and Darling (1952, 1954).
    for law, point, level in [
        (limit_laws.cramer_von_mises, 0.46136, 0.05),
        (limit_laws.cramer_von_mises, 1.16786, 0.001),
        (limit_laws.anderson_darling, 1.933, 0.10),
        (limit_laws.anderson_darling, 2.492, 0.05),
    ]:
        assert math.exp(law(point).log_upper) == pytest.approx(level, rel=1e-3)
    x = 5000
    leading = math.log(math.sqrt(3 / (math.pi * x))) - x
    assert limit_laws.anderson_darling(x).log_upper == pytest.approx(leading, abs=1e-3)
    assert limit_laws.student(-1e200, 2).log_lower == pytest.approx(
        math.log(0.5) - 400 * math.log(10)
    )
    assert limit_laws.student(40, 1e9).log_upper == pytest.approx(stats.norm.logsf(40), abs=1e-3)


@pytest.mark.parametrize("name", TWINS)
def test_large_samples_agree_between_kernel_and_numpy(name, monkeypatch):
    layout = Layout((21_000, 20_000))
    data = np.random.default_rng(0).normal(size=layout.size).round(3)
    measure = evaluate(name, data, layout).problem.measure
    orders = np.concatenate(list(RandomArrangements(layout, 2, 0).batches(0, 3)))
    compiled = measure.reported(measure(orders))
    monkeypatch.setattr(levels, "wants_kernel", lambda *_: False)
    monkeypatch.setattr(totals, "wants_kernel", lambda *_: False)
    monkeypatch.setattr(levels, "_NARROW_SIZE", 0)
    alone = [evaluate(name, data[order], layout).value for order in orders]
    assert compiled == pytest.approx(alone, rel=1e-10, abs=0)


def test_cramer_von_mises_warns_where_ties_make_it_one_sided():
    with pytest.warns(UserWarning, match="heavy ties and unequal sizes"):
        of_samples("cramer-von-mises", [0] * 20, [0] * 42 + [1] * 18)
    of_samples("cramer-von-mises", [0] * 60, [0] * 42 + [1] * 18)


@pytest.mark.parametrize("name", TWINS)
def test_all_equal_data_give_exactly_one_at_any_size(name):
    result = ep.two_sample([2.5] * 400, [2.5] * 500, name, method="exact")
    assert (result.pvalue, result.guarantee) == (1, "exact")


def test_separated_constant_samples_give_an_infinite_statistic():
    for name in ("welch", "brunner-munzel"):
        found = of_samples(name, [0.1, 0.1, 0.1], [0.7, 0.7])
        assert found.value == -math.inf
        assert enumerated(found.problem)[0] == Fraction(1, 10)


@pytest.mark.parametrize(
    ("name", "x", "message"),
    [
        ("welch", [1.0], "at least 2 values"),
        ("brunner-munzel", [1.0], "at least 2 values"),
        ("anderson-darling", [1.0], "at least 4 values"),
        ("welch", [1.0, math.inf], "infinity"),
    ],
)
def test_data_that_a_statistic_cannot_take_are_refused(name, x, message):
    with pytest.raises(ValueError, match=message):
        of_samples(name, x, [2.0, 3.0])
