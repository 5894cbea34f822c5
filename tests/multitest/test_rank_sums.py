"""Long columns of Wilcoxon's test, against a count in whole numbers and each column alone."""

import math
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import exactperm as ep
from exactperm import multitest
from exactperm.engines import rank_sums
from exactperm.multitest import per_column
from exactperm.multitest import rank_sums as road

TAILS = [{}, {"two_sided": "distance"}, {"alternative": "less"}, {"alternative": "greater"}]


@pytest.fixture
def tested_singly(monkeypatch):
    """Has few columns take the compiled road, in several blocks, and lists those that do not."""
    columns, rows_of = [], per_column.rows_of
    monkeypatch.setattr(multitest, "LEAST_TESTS", 1)
    monkeypatch.setattr(road, "_BLOCK", 2**13)
    monkeypatch.setattr(
        per_column, "rows_of", lambda *given: columns.extend(given[1]) or rows_of(*given)
    )
    return columns


def columns_of(seed, m, n, count):
    """Counts, rates and signed values, from nearly all zeros to none, with effects of any size."""
    rng = np.random.default_rng(seed)
    means = np.exp(rng.uniform(-4, 3, count)) * np.ones((m + n, 1))
    means[:m] *= np.exp(rng.choice([0, 0, 0.5, -0.5, 2, -2, 6, -6], count))
    values, kind = rng.negative_binomial(2, 2 / (2 + means)).astype(float), np.arange(count) % 5
    values[:, kind == 1] /= rng.integers(500, 2000, (m + n, 1))
    values[:, kind == 2] *= rng.choice([-1, 1, 1], (m + n, 1)) / rng.integers(5, 9, (m + n, 1))
    values[:, kind == 3] *= -1
    values = values.round(9)
    return values[:m], values[m:]


def naive_law(x, y):
    """The subsets with each sum of doubled mid-ranks, as digits of one long number; and x's sum."""
    pooled, m = np.concatenate([x, y]), len(x)
    ranks = [int(2 * (pooled < value).sum() + (pooled == value).sum() + 1) for value in pooled]
    size = math.comb(len(ranks), min(m, len(ranks) // 2)).bit_length() // 8 + 1
    rows = [1] + [0] * m
    for seen, rank in enumerate(sorted(ranks)):
        for k in range(min(seen + 1, m), max(m - len(ranks) + seen, 0), -1):
            rows[k] += rows[k - 1] << (8 * size * rank)
    digits = rows[m].to_bytes(size * (sum(ranks) + 1), "little")
    places = np.flatnonzero(np.frombuffer(digits, np.uint8).reshape(-1, size).any(axis=1)).tolist()
    law = {at: int.from_bytes(digits[at * size : (at + 1) * size], "little") for at in places}
    return law, sum(ranks[:m])


def naive_pvalue(law, observed, centre, alternative="two-sided", two_sided="doubled"):
    def share(holds):
        return Fraction(sum(ways for at, ways in law.items() if holds(at)), sum(law.values()))

    less, greater = share(lambda at: at <= observed), share(lambda at: at >= observed)
    if alternative != "two-sided":
        return less if alternative == "less" else greater
    if two_sided == "distance":
        return share(lambda at: abs(at - centre) >= abs(observed - centre))
    return min(2 * min(less, greater), 1)


@pytest.mark.parametrize(("m", "n"), [(30, 34), (45, 20), (4, 150), (12, 130), (1, 70)])
def test_bounds_hold_the_count(tested_singly, m, n):
    x, y = columns_of(m, m, n, 30)
    laws = [naive_law(x[:, at], y[:, at]) for at in range(30)]
    total = math.comb(m + n, m)
    for tail in TAILS:
        many = ep.two_sample(x, y, **tail)
        for at, (law, observed) in enumerate(laws):
            truth = naive_pvalue(law, observed, m * (m + n + 1), **tail)
            low, high = (float(end[at]) for end in many.bounds)
            assert many.statistic[at] == observed / 2
            if total < 2**53:
                assert (many.guarantee[at], many.count[at]) == ("exact", truth * total)
                assert many.pvalue[at] == low == high == float(truth)
            elif many.guarantee[at] == "exact":
                assert many.pvalue[at] == low == high == pytest.approx(truth, rel=1e-10, abs=0)
            else:
                assert low <= truth <= high
                assert high - low <= 1e-3 * high
                assert low <= many.pvalue[at] <= high
    assert not tested_singly


@pytest.mark.parametrize(
    ("engine", "allowed", "fewest"),
    [
        ("shift", (4e-4, 0), 190),
        ("branch", (4e-4, 0), 120),
        ("invert", (4e-4, 0), 120),
        ("invert", (1e-8, 0), 100),
        pytest.param("invert", (0.1, 0), 120, id="smoothed"),
        pytest.param("invert", (1e-4, 1e-3), 120, id="far tails by their ceiling"),
    ],
)
def test_each_engine_alone_bounds_both_cuts(engine, allowed, fewest):
    rng, answered = np.random.default_rng(5), 0
    for x, y in zip(*(table.T for table in columns_of(7, 16, 44, 25)), strict=True):
        law, total = naive_law(x, y)[0], math.comb(60, 16)
        counts = np.unique(np.concatenate([x, y]), return_counts=True)[1]
        levels = np.array([2 * counts.cumsum() - counts + 1, counts])
        cuts = np.array([min(law), *rng.integers(min(law), 16 * 61 + 1, 3), *rng.choice([*law], 4)])
        draws = rank_sums.Draws(*(np.full(8, each) for each in (0, -1, 1, 16)), cuts)
        urns = rank_sums.Urns(levels, np.array([0, len(counts)]))
        found = rank_sums._in_scale(urns, draws, np.tile(allowed, (8, 1)), ((engine, 6000),))
        for cut, (log_scale, inclusive, strict, error) in zip(cuts, found.T, strict=True):
            if not math.isnan(log_scale):
                answered += 1
                for value, end in ((inclusive, cut), (strict, cut - 1)):
                    ways = sum(ways for at, ways in law.items() if at <= end)
                    assert abs(ways / total / math.exp(log_scale) - value) <= error
    assert answered > fewest


def assert_near_alone(many, x, y, **options):
    for at in range(x.shape[1]):
        alone = ep.two_sample(x[:, at], y[:, at], **options)
        assert tuple(size[at] for size in many.sizes) == alone.sizes
        if math.isnan(alone.pvalue):
            assert math.isnan(many.pvalue[at])
            continue
        assert many.bounds[0][at] <= alone.bounds[1] * (1 + 1e-10)
        assert many.bounds[1][at] >= alone.bounds[0] * (1 - 1e-10)
        assert many.log_pvalue[at] == pytest.approx(alone.log_pvalue, abs=1e-3)
        for names, error in (("statistic z pvalue_asymptotic", 1e-10), (_CHANCES, 1e-3)):
            for name in names.split():
                wanted = pytest.approx(getattr(alone, name), rel=error, abs=1e-300)
                assert getattr(many, name)[at] == wanted, (at, name)


_CHANCES = "pvalue pvalue_less pvalue_greater midp"


@pytest.mark.parametrize("tail", TAILS[:3], ids=str)
def test_long_columns_are_as_alone_in_the_far_tail_too(tested_singly, tail):
    x, y = (table[:, [0, 1, 4, 5, 6, 9, 10, 11]] for table in columns_of(3, 500, 1500, 12))
    many = ep.two_sample(x, y, **tail)
    assert_near_alone(many, x, y, **tail)
    assert many.log_pvalue.min() < -745 or "alternative" in tail
    assert not tested_singly


def test_a_gene_of_one_group_alone_has_its_hypergeometric_chance(tested_singly):
    x, y = np.zeros((2000, 2)), np.zeros((8000, 2))
    x[:1500] = np.column_stack([np.arange(1, 1501), np.ones(1500)])
    many = ep.two_sample(x, y, alternative="greater")
    log = math.log(math.comb(2000, 1500)) - math.log(math.comb(10_000, 1500))
    assert many.log_pvalue.tolist() == pytest.approx([log, log], rel=1e-12)
    assert many.pvalue.tolist() == [5e-324] * 2
    assert not tested_singly


@pytest.mark.parametrize("options", [{"method": "exact"}, {"rtol": 1e-7}], ids=str)
def test_a_stricter_request_is_met(tested_singly, options):
    x, y = columns_of(30, 30, 34, 10)
    many = ep.two_sample(x, y, **options)
    for at in range(10):
        truth = naive_pvalue(*naive_law(x[:, at], y[:, at]), 30 * 65)
        assert many.pvalue[at] == pytest.approx(truth, rel=options.get("rtol", 1e-10), abs=0)
    assert "rtol" in options or set(many.guarantee) == {"exact"}


@pytest.mark.filterwarnings("ignore:.*sample is empty")
def test_missing_masked_rounded_and_huge_values(tested_singly):
    x, y = columns_of(1, 25, 45, 8)
    x[:3, 0], y[5, 1], x[:, 2], x[0, 3], y[0, 3], x[1, 4] = (
        np.nan,
        np.nan,
        np.nan,
        np.inf,
        -np.inf,
        -0.0,
    )
    x[:20, 5], x[:, 6], y[:, 6] = np.nan, np.nan, np.nan
    whole = [0, 1, 3, 4, 5, 7]
    many = ep.two_sample(x, y, nan_policy="omit")
    assert np.isnan(many.pvalue[[2, 6]]).all()
    assert tested_singly == [2, 6]
    x, y = x[:, whole], y[:, whole]
    for options in ({"nan_policy": "omit", "digits": 0}, {"nan_policy": "propagate"}):
        assert_near_alone(ep.two_sample(x, y, **options), x, y, **options)
    with pytest.raises(ValueError, match="In column 0: x has 3 missing values"):
        ep.two_sample(x, y)
    x, y = np.ma.masked_invalid(x), np.ma.masked_invalid(y)
    assert_near_alone(ep.two_sample(x, y), x, y)
    x, y = (
        table[:, None] + np.array([0, 2**60]) for table in (np.arange(25) % 4, np.arange(45) % 3)
    )
    assert_near_alone(ep.two_sample(x, y), x, y)


def test_rounding_noise_is_warned_of_without_leaving_the_road(tested_singly):
    x, y = np.full((30, 3), 0.3), np.full((30, 3), 0.1 + 0.2)
    with pytest.warns(UserWarning, match="In column 0 and 2 more: 0.3 and 0.30000000000000004"):
        many = ep.two_sample(x, y)
    assert many.pvalue[0] == pytest.approx(2 / math.comb(60, 30), rel=1e-10)
    assert not tested_singly


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_matrix, sparse.coo_array])
@pytest.mark.parametrize("sizes", [(5, 6), (20, 50)])
def test_a_sparse_table_is_its_dense_one(tested_singly, monkeypatch, kind, sizes):
    x, y = columns_of(2, *sizes, 10)
    x[0, 0] = np.nan
    wanted = ep.two_sample(x, y, nan_policy="omit", adjust="fdr")
    monkeypatch.setattr(kind, "toarray", None)
    assert ep.two_sample(kind(x), kind(y), nan_policy="omit", adjust="fdr") == wanted
    turned = ep.two_sample(kind(x.T), y.T, axis=1, nan_policy="omit", adjust="fdr")
    assert pickle.loads(pickle.dumps(turned)).column(3) == wanted.column(3)
    assert turned == wanted


def test_stored_zeros_repeats_and_float32(tested_singly):
    rows = np.array([0, 1, 2, 2, 3, 4])
    stored = np.float32([0, 0.1, 0.25, 0.25, 0.7, -0.0])
    x = sparse.csc_array((stored, rows, [0, 6]), shape=(10, 1))
    y = np.array([[0.1, 0.5, 0.7, 0.0] * 15]).T
    wanted = ep.two_sample([0, 0.1, 0.5, 0.7, *[0] * 6], y[:, 0])
    for other in (y, sparse.csr_array(np.float32(y))):
        assert ep.two_sample(x, other).count.tolist() == [wanted.count]
    assert x.nnz == 6  # The user's matrix is as it was.


def test_answers_depend_on_no_block_thread_or_checkpoint(monkeypatch, tmp_path):
    x, y = columns_of(4, 30, 40, 300)
    wanted = ep.two_sample(x, y)
    assert set(wanted.engine) == {"rank-sums"}
    assert wanted.total.tolist() == [math.comb(70, 30)] * 300
    monkeypatch.setattr(road, "_BLOCK", 2**14)
    execution = ep.Execution(workers=2, checkpoint=tmp_path / "run")
    assert ep.two_sample(x, y, execution=execution) == wanted
    monkeypatch.setattr(road, "_tails", None)
    assert ep.two_sample(x, y, execution=execution) == wanted


def test_blocks_are_shared_evenly_among_the_cores():
    x, y = (multitest.as_matrix(table, "x", 0) for table in columns_of(4, 30, 40, 300))
    job = road._RankSums(road.Pooling((x, y)), None, 2**16)
    job = replace(job, block=int(job._weights[-1] / 3.1))
    weights = np.diff(job._weights[job.evened(2)._edges])
    assert len(weights) == 4
    assert weights.max() < 1.05 * weights.min()


def test_a_column_that_the_engines_give_up_is_tested_alone(tested_singly, monkeypatch):
    monkeypatch.setattr(rank_sums, "_MOST_A_QUESTION", 0)
    x, y = np.random.default_rng(0).normal(size=(2, 30, 2))
    assert ep.two_sample(x, y).pvalue[1] == ep.two_sample(x[:, 1], y[:, 1]).pvalue
    assert tested_singly == [0, 1]
