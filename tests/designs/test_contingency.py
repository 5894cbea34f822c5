"""`contingency`, against published examples and the definitions."""

import json
import math
import pickle
from collections import Counter
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import exactperm as ep
from tests.engines.tables import twins

TEA = [[3, 1], [1, 3]]
JOB = [[1, 3, 10, 6], [2, 3, 10, 7], [1, 6, 14, 12], [0, 1, 9, 11]]
# Rabbits cured or dead, without and with a delay, at five levels of penicillin (Mantel 1963).
RABBITS = [[[0, 6], [0, 5]], [[3, 3], [0, 6]], [[6, 0], [2, 4]], [[5, 1], [6, 0]], [[2, 0], [5, 0]]]
# Malformation by the mother's drinking (Graubard and Korn 1987).
ALCOHOL = [[17066, 14464, 788, 126, 37], [48, 38, 5, 1, 1]]
SIDES = {
    "less": {"alternative": "less"},
    "greater": {"alternative": "greater"},
    "doubled": {},
    "distance": {"two_sided": "distance"},
}
EXAMPLES = [
    (TEA, "fisher"),
    ([[1, 3, 1, 4], [3, 5, 1, 3]], "fisher"),
    ([[4, 1, 0], [1, 3, 2], [0, 1, 4]], "chi-square"),
    ([[4, 1, 0], [1, 3, 2], [0, 1, 4]], "likelihood-ratio"),
    ([[4, 1, 0], [1, 3, 2], [0, 1, 4]], "trend"),
    ([[4, 1, 0], [1, 3, 2]], "trend"),
    (RABBITS, "mantel-haenszel"),
    ([[9, 8], [2, 5]], "mcnemar"),
]
examples = pytest.mark.parametrize(("table", "statistic"), EXAMPLES)


def close(value, rel=1e-11):
    return pytest.approx(float(value), rel=rel, abs=0)


def fraction(result):
    assert result.guarantee == "exact"
    return Fraction(result.count, result.total)


def test_the_examples_of_rs_fisher_test():
    assert fraction(ep.contingency(TEA, alternative="greater")) == Fraction(17, 70)
    assert round(ep.contingency(JOB).pvalue, 4) == 0.7827
    twins_convicted = ep.contingency([[2, 10], [15, 3]], alternative="less")
    assert round(twins_convicted.pvalue, 7) == 0.0004652
    assert round(twins_convicted.estimate, 4) == 0.0469
    assert round(ep.contingency([[1, 3, 1, 4], [3, 5, 1, 3]]).pvalue, 5) == 0.79328


def test_the_example_of_rs_mantelhaen_test():
    result = ep.contingency(RABBITS, "mantel-haenszel", alternative="greater")
    assert (result.statistic, round(result.pvalue, 5)) == (16, 0.01997)
    assert round(result.estimate, 2) == 10.36
    assert round(result.z**2, 4) == 5.6571
    assert tuple(result.confidence_interval()) == pytest.approx((1.077, 529.8), rel=5e-3)


def test_graubard_and_korns_trend():
    result = ep.contingency(
        ALCOHOL, "trend", column_scores=[0, 0.5, 1.5, 4, 7], alternative="greater"
    )
    assert (round(result.z**2, 2), round(result.pvalue, 4)) == (6.57, 0.0168)
    assert round(ep.contingency(ALCOHOL, "chi-square").statistic, 1) == 12.1
    assert round(ep.contingency(ALCOHOL, "likelihood-ratio").statistic, 1) == 6.2


@pytest.mark.parametrize("method", ["auto", "enumerate"])
@pytest.mark.parametrize("statistic", twins.CRITERIA)
def test_independence_by_definition(statistic, method):
    rng = np.random.default_rng(1)
    for shape in [(2, 2, 9), (2, 2, 16), (2, 4, 15), (3, 3, 11), (4, 2, 9)]:
        table = twins.random_table(rng, *shape)
        result = ep.contingency(table, statistic, method=method)
        truth = twins.tails_of(table, twins.CRITERIA[statistic])
        assert (fraction(result), result.midp) == (truth["greater"], close(truth["middle"]))
        g_squared = stats.chi2_contingency(table, False, "log-likelihood").statistic
        values = {"fisher": twins.probability(table), "chi-square": twins.chi_square(table)}
        assert result.statistic == pytest.approx(float(values.get(statistic, g_squared)), rel=1e-12)


@pytest.mark.parametrize("method", ["auto", "enumerate"])
@pytest.mark.parametrize("table", [TEA, [[2, 2], [3, 4]], [[7, 2], [1, 8]], [[0, 9], [5, 4]]])
def test_one_sided_fisher(table, method):
    truth = twins.tails_of(table, lambda t: t[0][0])
    both = ep.contingency(table, method=method)
    assert (both.pvalue_less, both.pvalue_greater) == (
        close(truth["less"]),
        close(truth["greater"]),
    )
    for side in ("less", "greater"):
        assert fraction(ep.contingency(table, alternative=side, method=method)) == truth[side]


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(
    ("u", "v", "size"),
    [
        ([1, 2], [0.1, 0.2, 0.3, 0.7], 17),
        ([5, -2, 0.5], [3, 1], 17),
        ([1, 2, 3], [1, 2, 3], 15),
        ([0.1, 0.3, 0.2], [-1, 10, 2.5, 2.5], 13),
        ([1, 2, 3], [1, 2, 4], 7),
        ([4, 4, 1], [1, 2, 4], 12),
        ([2, 2], [1, 2, 4], 8),
    ],
)
def test_trend_by_definition(u, v, size, side):
    table = twins.random_table(np.random.default_rng(size), len(u), len(v), size)
    result = ep.contingency(table, "trend", row_scores=u, column_scores=v, **SIDES[side])
    assert result.statistic == close(twins.trend(u, v)(table))
    if len(set(u)) > 1:
        rows, columns = np.indices((len(u), len(v))).reshape(2, -1).repeat(np.ravel(table), axis=1)
        r = np.corrcoef(np.take(u, rows), np.take(v, columns))[0, 1]
        assert result.z == pytest.approx(r * math.sqrt(size - 1))
    assert fraction(result) == twins.tails_of(table, twins.trend(u, v))[side]


@pytest.mark.parametrize("side", SIDES)
@pytest.mark.parametrize(
    ("u", "v"),
    [
        ([0, 1, 10**9], [0, 1, 10**9]),
        ([0, 1e-6, 1000], [0, 1e-6, 1000]),
        ([0, 1 / 3, 1e7], [0, 1 / 3, 1e7]),
        ([0, 1 / 3, 1e15], [0, 1, 2]),
        ([-(10**30), 0, 1], [5, 1, 2]),
    ],
)
def test_a_far_score_hides_no_difference_among_the_others(u, v, side):
    table = [[4, 1, 0], [1, 4, 0], [0, 0, 2]]
    result = ep.contingency(table, "trend", row_scores=u, column_scores=v, **SIDES[side])
    assert result.statistic == close(twins.trend(u, v)(table))
    assert fraction(result) == twins.tails_of(table, twins.trend(u, v))[side]


@pytest.mark.parametrize("u", [[0, 1], [0, 1, 2]])
def test_irrational_scores_tie_as_the_numbers_do(u):
    doses, table = [1, 2, 5, 10], [[3, 1, 2, 1], [1, 2, 1, 3], [1, 1, 1, 1]][: len(u)]

    def product(t):
        return math.prod(
            doses[j] ** (u[i] * n) for i, row in enumerate(t) for j, n in enumerate(row)
        )

    result = ep.contingency(table, "trend", row_scores=u, column_scores=np.log(doses))
    assert result.pvalue_greater == close(twins.tails_of(table, product)["greater"])
    assert result.pvalue_less == close(twins.tails_of(table, product)["less"])


@pytest.mark.parametrize("side", SIDES)
def test_mantel_haenszel_and_mcnemar_by_definition(side):
    truth = twins.tails(twins.law_of_first_cells(RABBITS), 16)[side]
    assert fraction(ep.contingency(RABBITS, "mantel-haenszel", **SIDES[side])) == truth
    tosses = Counter({heads: Fraction(math.comb(17, heads), 2**17) for heads in range(18)})
    result = ep.contingency([[40, 12], [5, 9]], "mcnemar", **SIDES[side])
    assert (result.statistic, fraction(result)) == (12, twins.tails(tosses, 12)[side])


@pytest.mark.parametrize(
    "strata",
    [[TEA], [[[30, 1], [2, 45]]], [[[1, 20], [19, 3]]], RABBITS, [TEA] * 5 + [[[9, 2], [4, 4]]]],
)
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999999])
def test_the_odds_ratio_and_its_limits_solve_their_equations(strata, level):
    result = ep.contingency(strata, "mantel-haenszel")
    null, seen = twins.law_of_first_cells(strata), result.statistic

    def mean_at(ratio, of):
        weights = {value: chance * Fraction(ratio) ** value for value, chance in null.items()}
        return sum(weight * of(value) for value, weight in weights.items()) / sum(weights.values())

    miss, (low, high) = (1 - Fraction(str(level))) / 2, result.confidence_interval(level)
    assert mean_at(result.estimate, int) == close(seen, 1e-10)
    assert mean_at(low, lambda value: value >= seen) == close(miss, 1e-10)
    assert mean_at(high, lambda value: value <= seen) == close(miss, 1e-10)
    one_sided = result.confidence_interval(1 - miss, alternative="greater")
    assert tuple(one_sided) == (close(low), math.inf)
    assert tuple(result.confidence_interval(1 - miss, alternative="less")) == (0, close(high))


def test_odds_ratios_at_the_ends():
    none, every = ep.contingency([[0, 5], [4, 1]]), ep.contingency([[4, 1], [0, 5]])
    assert (none.estimate, none.confidence_interval().low) == (0, 0)
    assert every.estimate == every.confidence_interval().high == math.inf
    assert every.confidence_interval().low == close(1 / none.confidence_interval().high)
    assert every.to_dict()["estimate"] is None


def test_matched_pairs_are_strata_of_two():
    pairs = ep.contingency([[4, 12], [5, 9]], "mcnemar")
    strata = ep.contingency([[[1, 0], [0, 1]]] * 12 + [[[0, 1], [1, 0]]] * 5, "mantel-haenszel")
    assert (pairs.estimate, pairs.pvalue) == (close(strata.estimate), strata.pvalue)
    assert tuple(pairs.confidence_interval()) == pytest.approx(tuple(strata.confidence_interval()))


def test_a_million_counts():
    table = [[250_900, 249_100], [249_300, 250_700]]
    result = ep.contingency(table)
    assert (result.guarantee, result.pvalue) == (
        "exact",
        close(stats.fisher_exact(table).pvalue, 1e-8),
    )
    # With equal rows the law is symmetric, and these tests are one; other engines count the trend.
    for statistic in ("chi-square", "likelihood-ratio", "trend"):
        assert ep.contingency(table, statistic).pvalue == close(result.pvalue, 1e-10)
    low, high = result.confidence_interval()
    assert math.log(high / low) == pytest.approx(2 * 1.96 * 0.004, rel=2e-3)


def test_the_far_tail_and_counts_past_the_limit_of_observations():
    result = ep.contingency([[5000, 0], [0, 5000]])
    assert result.log_pvalue == close(math.log(2) - math.log(math.comb(10_000, 5000)), 1e-14)
    rare = ep.contingency([[2, 0], [10**6 - 2, 3 * 10**9]], alternative="greater")
    assert rare.pvalue == close(Fraction(math.comb(10**6, 2), math.comb(3 * 10**9 + 10**6, 2)))


def test_two_rows_by_113_columns():
    rng = np.random.default_rng(113)
    sizes = rng.choice([1, 2, 3], 113, p=[0.6, 0.3, 0.1])
    top = rng.binomial(sizes, 0.3)
    result = ep.contingency([top, sizes - top])
    ways = Counter({(0, 1): 1})
    for size in sizes.tolist():
        before, ways = ways, Counter()
        for (taken, product), count in before.items():
            for more in range(min(size, top.sum() - taken) + 1):
                choices = math.comb(size, more)
                ways[taken + more, product * choices] += count * choices
    seen = math.prod(map(math.comb, sizes.tolist(), top.tolist()))
    count = sum(n for (taken, product), n in ways.items() if taken == top.sum() and product <= seen)
    assert (result.guarantee, result.pvalue) == ("exact", close(Fraction(count, result.total)))
    assert ep.contingency(np.array([top, sizes - top]).T).pvalue == close(result.pvalue)


@pytest.mark.parametrize("statistic", ["fisher", "trend"])
def test_the_adaptive_sampler_holds_the_exact_value(statistic):
    table = [[12, 5, 3], [6, 9, 5], [3, 6, 10]]
    low, high = ep.contingency(table, statistic, method="adaptive", rng=1).bounds
    assert low <= ep.contingency(table, statistic).pvalue <= high


def test_past_exact_reach_the_default_samples():
    table = np.random.default_rng(0).poisson(10_000, (6, 6))
    with pytest.warns(UserWarning, match="sampl"):
        result = ep.contingency(table, "chi-square")
    assert result.guarantee == "sampled"
    assert result.bounds[0] <= result.pvalue_asymptotic <= result.bounds[1]


def test_cramers_v_and_the_summary():
    result = ep.contingency(JOB)
    assert result.effect_size.value == close(stats.contingency.association(JOB))
    assert [row.size for row in result.summary] == [20, 22, 33, 21]
    assert ep.contingency(RABBITS, "mantel-haenszel").effect_size is None


@examples
def test_sampling_holds_the_exact_value(table, statistic):
    table = 2 * np.array(table)
    exact = ep.contingency(table, statistic).pvalue
    sampled = ep.contingency(table, statistic, method="monte-carlo", n_resamples=4999, rng=1)
    assert sampled.guarantee == "sampled" and sampled.bounds[0] <= exact <= sampled.bounds[1]
    assert ep.contingency(table, statistic, method="asymptotic").guarantee == "asymptotic"


@examples
def test_the_distribution_is_that_of_the_statistic(table, statistic):
    result = ep.contingency(table, statistic)
    null = result.distribution
    assert null.counts.sum() == null.total == result.total
    assert null.mean() == close(null.support @ null.counts / null.total)
    assert null.var() == close((null.support - null.mean()) ** 2 @ null.counts / null.total)
    expected = result.pvalue if statistic == "fisher" else result.pvalue_less
    assert null.cdf(result.statistic) == close(expected)


@pytest.mark.parametrize("statistic", [*twins.CRITERIA, "trend"])
def test_a_distribution_that_is_asked_agrees_with_its_list(statistic):
    null = ep.contingency([[6, 2, 3], [1, 5, 4], [3, 3, 7]], statistic).distribution
    points = null.support[:: len(null.support) // 5]
    asked = null._null.asked(null._null.request).chances("cdf", points)
    assert (asked[0].tolist(), asked[1]) == (list(map(close, null.cdf(points))), "exact")


@examples
def test_results_travel_and_draw(table, statistic):
    from matplotlib.figure import Figure

    result = ep.contingency(table, statistic)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy, repr(copy)) == (result, repr(result))
    assert copy.distribution.support.tolist() == result.distribution.support.tolist()
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert ep.Result.from_dict(document).to_dict() == result.to_dict()
    assert result.plot(Figure().add_subplot()).get_legend()


@pytest.mark.parametrize("table", [[[8, 1], [4, 9]], [[1, 8], [9, 4]], [[4, 1, 0], [1, 3, 2]]])
def test_fishers_picture_shades_its_pvalue(table):
    result = ep.contingency(table)
    picture = result._picture()
    places, tails = picture.bars.places, picture.observation.tails
    shaded = np.any([(low <= places) & (places <= high) for low, high in tails], axis=0)
    assert picture.bars.heights[shaded].sum() == close(result.pvalue)


@examples
def test_empty_rows_and_columns_change_nothing(table, statistic):
    padded = np.insert(np.insert(table, 1, 0, axis=-1), 1, 0, axis=-2)
    assert ep.contingency(padded, statistic) == ep.contingency(table, statistic)


@pytest.mark.parametrize("statistic", [*twins.CRITERIA, "trend", "mantel-haenszel", "mcnemar"])
@pytest.mark.parametrize("table", [[[4, 0], [0, 0]], [[0, 0], [1, 3]], [[0, 1], [0, 6]]])
def test_the_only_table_with_its_margins(table, statistic):
    result = ep.contingency(table, statistic)
    assert (result.pvalue, result.guarantee) == (1, "exact")
    assert "nan" not in repr(result).replace("Estimate       nan", "")


def test_frames_give_their_labels():
    arm, outcome = list("aaaabbbb"), ["ill", "ill", "ill", "well", "ill", "well", "well", "well"]
    crosstab = pd.crosstab(pd.Series(arm), pd.Series(outcome), margins=True)
    pivoted = pl.DataFrame({"arm": ["a", "b"], "ill": [3, 1], "well": [1, 3]})
    for frame in (crosstab, pivoted, crosstab.iloc[:2, :2].astype(float).reset_index()):
        result = ep.contingency(frame)
        assert result == ep.contingency(TEA)
        assert "a and b by ill and well (n = 8)" in repr(result)
    assert "'All' holds the totals" in repr(ep.contingency(crosstab))
    assert ep.contingency([pivoted] * 2, "cmh") == ep.contingency([TEA] * 2, "cmh")
    scored = ep.contingency(pivoted, "trend", column_scores={"well": 0, "ill": 5})
    assert scored.statistic == 25


def test_small_integers_do_not_wrap_and_the_input_is_kept():
    table = np.array([[200, 100], [90, 250]], dtype=np.uint8)
    assert ep.contingency(table) == ep.contingency(table.tolist())
    assert table.tolist() == [[200, 100], [90, 250]]


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ([[1, -2], [3, 4]], {}, r"table\[0\]\[1\] is -2"),
        ([[1, 2], [3.5, 4]], {}, r"table\[1\]\[0\] is 3.5"),
        ([[1, 2], [math.inf, 4]], {}, "whole number"),
        ([[1, None], [3, 4]], {}, "is missing"),
        (np.ma.masked_equal(TEA, 1), {}, "is missing"),
        ([[1, 2], [3]], {}, "ragged"),
        ([[1, "2"], [3, 4]], {}, "not a real number"),
        ([1, 2, 3], {}, "crosstab"),
        ("table", {}, "nested lists"),
        ([[0, 0], [0, 0]], {}, "no observations"),
        ([[], []], {}, "no observations"),
        ([[2**70, 1], [1, 1]], {}, "limit"),
        ([[10**8, 1, 1], [1, 1, 1]], {}, "limit"),
        (RABBITS, {}, "mantel-haenszel"),
        (JOB, {"alternative": "greater"}, "2 × 2"),
        (TEA, {"statistic": "chi-square", "alternative": "less"}, "does not apply"),
        (JOB, {"statistic": "mcnemar"}, "2 × 2 table of pairs"),
        (np.moveaxis(RABBITS, 0, 2), {"statistic": "cmh"}, "moveaxis"),
        (TEA, {"row_scores": [1, 2]}, "'trend'"),
        (TEA, {"statistic": "trend", "row_scores": [1, 2, 3]}, "3 scores, but table has 2 rows"),
        (TEA, {"statistic": "trend", "column_scores": [1, math.nan]}, "finite"),
        (TEA, {"statistic": max}, "must be a name"),
    ],
)
def test_refusals(table, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        ep.contingency(table, **options)
