from fractions import Fraction
from itertools import combinations, product

import numpy as np
import pytest
from scipy.stats import false_discovery_control, rankdata

import exactperm as ep
from exactperm.designs import catalogue
from exactperm.engines.layout import Layout
from exactperm.engines.westfall_young import joint
from exactperm.inference.multiplicity import benjamini_hochberg, holm
from tests.engines.resampling.plain import every_value
from tests.statistics.test_nonlinear import TWINS

WY = {"adjust": "westfall-young", "nan_policy": "omit"}
TAILS = [{}, {"two_sided": "distance"}, {"alternative": "less"}, {"alternative": "greater"}]


def test_holm_and_benjamini_hochberg_as_in_r():
    # p.adjust(c(0.01, NA, 0.04, 0.03, 0.005, 0.6, 0.6), "holm"), and "BH".
    pvalues = np.array([0.01, np.nan, 0.04, 0.03, 0.005, 0.6, 0.6])
    np.testing.assert_allclose(holm(pvalues), [0.05, np.nan, 0.12, 0.12, 0.03, 1, 1])
    expected = [0.03, np.nan, 0.06, 0.06, 0.03, 0.6, 0.6]
    np.testing.assert_allclose(benjamini_hochberg(pvalues), expected)


def test_benjamini_hochberg_as_in_scipy():
    pvalues = np.random.default_rng(0).random(500).round(2) ** 3
    np.testing.assert_allclose(benjamini_hochberg(pvalues), false_discovery_control(pvalues))


def test_one_test_is_not_adjusted():
    result = ep.two_sample([1, 2, 3], [4, 5, 6], adjust="holm")
    assert result.pvalue_adjusted == result.pvalue == 0.1


def naive_pvalues(values, tail):
    """`values` are (kind, statistic); each is judged among those of its kind."""
    pvalues = {}
    for kind, value in set(values):
        peers = [other for its_kind, other in values if its_kind == kind]
        less, greater = sum(v <= value for v in peers), sum(v >= value for v in peers)
        mean = Fraction(sum(peers), len(peers)) if "two_sided" in tail else 0
        counts = {
            "less": less,
            "greater": greater,
            "doubled": min(2 * min(less, greater), len(peers)),
            "distance": sum(abs(v - mean) >= abs(value - mean) for v in peers),
        }
        pvalues[kind, value] = Fraction(counts[next(iter(tail.values()), "doubled")], len(peers))
    return [pvalues[value] for value in values]


def naive_step_down(columns, tail):
    """From the definition. Each column lists its values, the observed arrangement first."""
    table = [naive_pvalues(column, tail) for column in columns]

    def single_step(observed):
        rest = [column for column in table if column[0] >= observed]
        share = sum(min(row) <= observed for row in zip(*rest, strict=True)) / len(table[0])
        return max(share, float(observed))  # A doubled p-value can be above its own share.

    return [max(single_step(c[0]) for c in table if c[0] <= column[0]) for column in table]


def correlated(seed, rows, gaps):
    rng = np.random.default_rng(seed)
    values = (rng.poisson(2, (rows, 1)) + rng.poisson(2, (rows, 6))).astype(float)
    values[:4, :3] += [6, 3, 2]
    if gaps:
        values[[0, 2, 7, 8], [0, 1, 1, 4]] = np.nan
    return values


def doubled_ranks(values):
    return 2 * rankdata(values, nan_policy="omit")


@pytest.mark.parametrize("tail", TAILS, ids=str)
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    ("statistic", "score"),
    [("wilcoxon", doubled_ranks), ("mean", np.array), (lambda x, y: x.sum() / 7, np.array)],
)
def test_westfall_young_for_two_samples(statistic, score, gaps, tail):
    values, picks = correlated(1, 9, gaps), list(map(list, combinations(range(9), 4)))
    columns = [
        [(np.isnan(scores[rows]).sum(), int(np.nansum(scores[rows]))) for rows in picks]
        for scores in map(score, values.T)
    ]
    result = ep.two_sample(values[:4], values[4:], statistic, **WY, **tail)
    assert result.pvalue_adjusted.tolist() == naive_step_down(columns, tail)
    assert (result.adjust_guarantee, result.adjust_draws) == ("exact", None)


@pytest.mark.parametrize("name", TWINS)
def test_westfall_young_ties_values_that_floats_round_apart(name):
    values = np.random.default_rng(7).integers(0, 40, (9, 4))
    values[:4, :2] += 3
    layout, exact = Layout((4, 5)), [list(map(Fraction, column)) for column in values.T.tolist()]
    columns = [[(0, v) for v in every_value(TWINS[name], column, layout)] for column in exact]
    tail = {} if catalogue.find(name, "two_sample").words else {"alternative": "greater"}
    result = ep.two_sample(values[:4], values[4:], name, **WY)
    assert result.pvalue_adjusted.tolist() == naive_step_down(columns, tail)


@pytest.mark.parametrize("seed", range(6))
def test_a_functions_large_values_tie_when_its_observed_one_is_small(seed):
    def cubed(x, y):
        return (sum(x) / 4 - sum(y) / 4) ** 3

    tenths = np.random.default_rng(seed + 10).integers(1, 12, (8, 4))
    tenths[:4, :2] += 3
    exact = [list(map(Fraction, column)) for column in tenths.T.tolist()]
    columns = [[(0, v) for v in every_value(cubed, column, Layout((4, 4)))] for column in exact]
    result = ep.two_sample(tenths[:4] / 10, tenths[4:] / 10, cubed, **WY)
    assert result.pvalue_adjusted.tolist() == naive_step_down(columns, {})
    listed = [len(result.column(at).distribution.support) for at in range(4)]
    assert listed == [len(set(column)) for column in columns]


@pytest.mark.parametrize("tail", TAILS, ids=str)
@pytest.mark.parametrize("statistic", ["wilcoxon", "sign", "mean"])
def test_westfall_young_for_pairs(statistic, tail):
    x = correlated(2, 9, gaps=True)[:7]
    x[:, 5] = 4
    gaps = np.where(x == 4, np.nan, x - 4)
    size = {"wilcoxon": doubled_ranks, "sign": np.sign, "mean": np.array}[statistic]
    scores = [np.nan_to_num(np.sign(gap) * size(np.abs(gap))) for gap in gaps.T]
    columns = [[(0, int(row @ s)) for s in product([1, -1], repeat=7)] for row in scores]
    result = ep.paired(x, np.full(x.shape, 4), statistic, **WY, **tail)
    assert result.pvalue_adjusted.tolist() == naive_step_down(columns, tail)


@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "ansari-bradley", "alternative": "less"},
        {"statistic": "savage", "two_sided": "distance"},
        {"statistic": "klotz"},
        {"statistic": "welch"},
        {"statistic": "welch", "two_sided": "distance"},
        {"statistic": "median-difference", "two_sided": "distance"},
        {"statistic": "brunner-munzel"},
        {"statistic": "kolmogorov-smirnov"},
        {"statistic": "anderson-darling"},
        {"statistic": "lepage"},
        {"strata": ([0, 0, 1, 1], [0, 1, 0, 1, 1])},
    ],
    ids=str,
)
def test_copies_of_one_column_cost_nothing(options):
    for column in correlated(3, 9, gaps="strata" not in options).T:
        values = column[:, None] * [1, 0.1, np.pi]
        result = ep.two_sample(values[:4], values[4:], **WY, **options)
        assert result.pvalue_adjusted.tolist() == [result.pvalue[0]] * 3


def test_compiled_sums_and_little_memory_change_nothing(monkeypatch):
    x, y = np.split(correlated(6, 14, gaps=True), 2)
    wanted = ep.two_sample(x, y, **WY)
    monkeypatch.setattr(joint, "_WORTH_COMPILING_SECONDS", 0)
    monkeypatch.setattr(joint, "_MOST_LISTED_BYTES", 0)
    assert ep.two_sample(x, y, execution=ep.Execution(3, max_memory=2**23), **WY) == wanted


def test_a_sample_is_labelled_repeatable_and_near_the_truth():
    values = correlated(4, 18, gaps=True)
    x, y, options = (
        values[:9],
        values[9:],
        {"method": "monte-carlo", "n_resamples": 19_999, "rng": 1},
    )
    one, three = (
        ep.two_sample(x, y, execution=ep.Execution(workers), **WY, **options) for workers in (1, 3)
    )
    assert one == three
    assert (one.adjust_guarantee, one.adjust_draws) == ("sampled", 19_999)
    assert one.pvalue_adjusted == pytest.approx(ep.two_sample(x, y, **WY).pvalue_adjusted, abs=0.03)


def test_a_strong_effect_stands_out_among_more_columns_than_draws():
    x, y = np.random.default_rng(5).normal(size=(2, 25, 150))
    x[:, 0] += 5
    with pytest.warns(UserWarning, match="Westfall-Young adjustment sampled 99"):
        result = ep.two_sample(x, y, n_resamples=99, **WY)
    assert set(result.guarantee) == {"exact"}
    assert (result.pvalue_adjusted[0], result.adjust_guarantee) == (0.01, "sampled")
    assert (result.pvalue_adjusted >= result.pvalue).all()


def test_what_westfall_young_cannot_do_is_refused():
    x, y = np.random.default_rng(5).normal(size=(2, 25, 2))
    with pytest.raises(ep.TooLargeError, match="Westfall-Young"):
        ep.two_sample(x, y, method="exact", **WY)
    x[0, 1] = np.nan
    with pytest.raises(ValueError, match=r"In column 1.*strata"):
        ep.two_sample(x[:4], y[:4], strata=([0, 0, 1, 1],) * 2, **WY)
