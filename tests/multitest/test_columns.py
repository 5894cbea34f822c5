"""Each column gets the answer that it would get alone."""

import json
import math
import pickle
import warnings
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest

import exactperm as ep
from exactperm import multitest
from exactperm.multitest import batched, per_column
from exactperm.statistics.scores import SCORES

SAME = "statistic pvalue pvalue_less pvalue_greater midp guarantee count total".split()  # noqa: SIM905
CLOSE = ["log_pvalue", "z", "pvalue_asymptotic"]
TAILS = [
    {},
    {"two_sided": "distance"},
    {"alternative": "less"},
    {"alternative": "greater"},
]


def assert_as_alone(test, tables, **options):
    many = test(*tables, **options)
    for column in range(tables[0].shape[1]):
        alone = test(*(table[:, column] for table in tables), **options)
        for name in SAME + CLOSE:
            ours, wanted = getattr(many, name), getattr(alone, name)
            ours = None if ours is None else ours[column]
            if name in CLOSE and wanted is not None:
                wanted = pytest.approx(wanted, rel=1e-13, abs=0, nan_ok=True)
            assert ours == wanted or (ours != ours and wanted != wanted), (column, name)
        assert tuple(size[column] for size in many.sizes) == alone.sizes
        np.testing.assert_array_equal([end[column] for end in many.bounds], alone.bounds)
    return many


@pytest.fixture
def tested_singly(monkeypatch):
    """Has few columns take the compiled path, and lists those that do not."""
    columns, rows_of = [], per_column.rows_of
    monkeypatch.setattr(multitest, "LEAST_TESTS", 1)
    monkeypatch.setattr(batched, "_BLOCK_CELLS", 300)
    monkeypatch.setattr(
        per_column, "rows_of", lambda *given: columns.extend(given[1]) or rows_of(*given)
    )
    return columns


def mixed_columns(seed, *lengths):
    """Counts, decimals, full floats, constants and separated samples, some with gaps."""
    rng, size = np.random.default_rng(seed), sum(lengths)
    kinds = [
        rng.poisson(2, (size, 12)),
        rng.integers(-9, 9, (size, 8)) / 10,
        rng.normal(size=(size, 6)),
        np.arange(size)[:, None] * [1, -1, 0],
    ]
    values = np.hstack(kinds)
    gaps = rng.random(values.shape) < 0.1
    gaps[np.cumsum((0, *lengths[:-1]))] = False
    return np.split(np.where(gaps, np.nan, values), np.cumsum(lengths)[:-1])


@pytest.mark.parametrize("tail", TAILS, ids=str)
@pytest.mark.parametrize("statistic", ["wilcoxon", "mood", "ansari-bradley", "median"])
def test_counted_together_two_samples(tested_singly, statistic, tail):
    for sizes in [(6, 6), (9, 3), (1, 5)]:
        x, y = mixed_columns(len(statistic), *sizes)
        x[0, 1], y[0, 2] = np.inf, -np.inf
        assert_as_alone(ep.two_sample, (x, y), statistic=statistic, nan_policy="omit", **tail)
    assert len(tested_singly) == 3


@pytest.mark.parametrize("score", SCORES, ids=lambda score: score.name)
def test_every_score_is_as_alone(tested_singly, score):
    options = {"events": ([1] * 4, [1, 0] * 2)} if score.censored else {}
    options |= {"strata": ([0, 1] * 2,) * 2} if score.strata == "required" else {}
    tables = np.random.default_rng(0).integers(0, 4, (2, 4, 8))
    assert_as_alone(ep.two_sample, tables, statistic=score.name, **options)


@pytest.mark.filterwarnings("ignore:.*rounding noise", "ignore:.*sample is empty")
@pytest.mark.parametrize(
    ("test", "statistic", "samples"),
    [
        (ep.two_sample, "wilcoxon", 2),
        *((ep.paired, name, samples) for name in ("wilcoxon", "sign") for samples in (1, 2)),
    ],
)
def test_estimates_are_as_alone(test, statistic, samples):
    x, y = mixed_columns(2, 7, 7)
    x[1, 0], y[1, 1] = np.inf, -np.inf
    for unit, origin, error in [(1, 0, 0), (math.pi, 0, 1e-12), (1e-3, 1e12, 1e-12)]:
        tables = [table * unit + origin for table in (x, y)][:samples]
        options = {"statistic": statistic, "nan_policy": "omit", "method": "asymptotic"}
        many = test(*tables, **options).estimate
        alone = [test(*(t[:, at] for t in tables), **options).estimate for at in range(len(many))]
        assert many[:20].tolist() == pytest.approx(alone[:20], rel=error, abs=0)
        assert many[20:].tolist() == pytest.approx(alone[20:], rel=1e-12, abs=0)


@pytest.mark.parametrize("tail", TAILS, ids=str)
@pytest.mark.parametrize("options", [{}, {"zeros": "pratt"}, {"statistic": "sign"}], ids=str)
def test_counted_together_pairs(tested_singly, options, tail):
    x, y = mixed_columns(5, 11, 11)
    assert_as_alone(ep.paired, (x, y), nan_policy="omit", **options, **tail)
    assert_as_alone(ep.paired, (x,), nan_policy="omit", **options, **tail)
    assert len(tested_singly) == 4  # For each call, the first column and the one of zeros.


@pytest.mark.filterwarnings("ignore:.*rounding noise")
@pytest.mark.parametrize("test", [ep.two_sample, ep.paired])
def test_awkward_numbers_are_as_alone(tested_singly, test):
    rng = np.random.default_rng(3)
    x, y = rng.integers(0, 6, (2, 9, 12))
    units = np.array([1, 0.1, 2.54, 1 / 3, 1e-300, 1e300, 1e-9, math.pi, 1e15, 0.3, 0.7, 1e-5])
    assert_as_alone(test, (x * units + units, y * units))
    assert_as_alone(test, (x + 2**60, y + 2**60))
    assert_as_alone(test, (x.astype(np.uint64) + 2**63, y.astype(np.uint64) + 2**63))
    assert_as_alone(test, (np.float32(x / 10), y / 10))
    assert_as_alone(test, (np.int8(x * 25), np.int8(y * -25)))
    assert_as_alone(test, (x * Fraction(1, 3), y))
    assert_as_alone(test, (x * 0.35, y * 0.45), digits=0)
    assert_as_alone(test, (np.where(x == 5, np.inf, x), y))
    assert_as_alone(test, (np.ma.masked_equal(x, 5), np.ma.masked_equal(y, 0)))
    assert_as_alone(test, (np.where(x + y == 9, np.nan, x), y), nan_policy="propagate")


def test_columns_too_long_to_count_share_equal_questions(tested_singly):
    x, y = np.random.default_rng(0).normal(size=(2, 30, 6))
    x, y = np.hstack([x, 2 * x[::-1], x.round()]), np.hstack([y, 2 * y, y.round()])
    assert_as_alone(ep.two_sample, (x, y), statistic="ansari-bradley")
    assert tested_singly == [*range(6), *range(12, 18)]


@pytest.mark.filterwarnings("ignore:.*survival times are negative")
@pytest.mark.parametrize(
    "options",
    [
        {"statistic": "savage"},
        {"statistic": "mood", "ties": "average"},
        {"statistic": "mean", "two_sided": "distance"},
        {"statistic": "kolmogorov-smirnov"},
        {"statistic": "logrank", "events": ([1, 0, 1, 1, 1], [1, 1, 0, 1])},
        {"strata": (list("aabbb"), list("abab"))},
        {"statistic": lambda x, y: x.max() - y.min()},
        {"method": "asymptotic"},
        {"method": "enumerate"},
        {"method": "monte-carlo", "n_resamples": 20, "rng": 4},
    ],
    ids=lambda options: " ".join(options),
)
def test_other_statistics_and_methods(tested_singly, options):
    assert_as_alone(ep.two_sample, mixed_columns(1, 5, 4), nan_policy="omit", **options)


def test_threads_with_little_memory_weaken_no_answer(monkeypatch):
    x, y = np.random.default_rng(0).exponential(size=(2, 12, 20))
    x[:, 0], y[:, 0] = x[:, 0] > 1, y[:, 0] > 1
    tries, turn = [], per_column._Columns.turn
    monkeypatch.setattr(per_column, "_THREADED_LENGTH", 0)
    monkeypatch.setattr(
        per_column._Columns,
        "turn",
        lambda job, *given: tries.append(job.is_second_try) or turn(job, *given),
    )
    execution = ep.Execution(workers=8, max_memory=2**20)
    many = assert_as_alone(ep.two_sample, (x, y), statistic="savage", execution=execution)
    assert any(tries)
    assert set(many.guarantee) == {"exact"}


GENES = {"a": [1, 2, 3, 4], "b": [0.5, None, 0.1, 9.0]}, {"a": [5, 6, 7], "b": [0.1, 0.2, 3.0]}


@pytest.mark.parametrize(
    "frame", [pd.DataFrame, pl.DataFrame, lambda d: pd.DataFrame(d, dtype="Float64")]
)
def test_frames_give_their_names_back(frame):
    result = ep.two_sample(*map(frame, GENES), nan_policy="omit", adjust="holm")
    assert isinstance(result, ep.Result)
    assert result.names == ("a", "b")
    assert result.count.tolist() == [2, ep.two_sample([0.5, 0.1, 9], [0.1, 0.2, 3]).count]
    assert result.to_frame().loc["a", "pvalue_adjusted"] == 4 / 35
    assert result.column("a").distribution.total == 35
    assert result.column(-1).sizes == (3, 3)
    with pytest.raises(ValueError, match="no column 'c'"):
        result.column("c")


def test_rows_as_samples_and_nested_lists():
    x, y = np.random.default_rng(1).poisson(4, (2, 6, 3))
    wanted = ep.two_sample(x, y)
    assert ep.two_sample(x.T, y.T, axis=1) == ep.two_sample(x.T, y.T, axis=-1) == wanted
    assert ep.two_sample(x.tolist(), list(y)) == wanted != ep.two_sample(y, x)
    for frame in (pd.DataFrame, pl.DataFrame):
        assert (ep.two_sample(frame(x.T), frame(y.T), axis=1).count == wanted.count).all()
    by_row = ep.paired(pd.DataFrame(x.T, index=list("pqr")), axis=1)
    assert by_row.names == ("p", "q", "r")


def test_ordered_categories(tested_singly):
    kind = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
    x = pd.DataFrame({"q": ["low", "mid", "low"], "r": ["high", "mid", "high"]}, dtype=kind)
    y = pd.DataFrame({"q": ["high", "mid", "high"], "r": ["low", "low", "low"]}, dtype=kind)
    assert ep.two_sample(x, y).count.tolist() == [4, 2]


def test_the_result_is_whole_frozen_and_portable():
    x, y = np.random.default_rng(2).normal(size=(2, 7, 3))
    result, alone = ep.two_sample(x, y, adjust="fdr"), ep.two_sample(x[:, 1], y[:, 1])
    x[:] = 0
    statistic, pvalue = result
    assert (statistic[1], pvalue[1], result.estimate[1]) == (*alone, alone.estimate)
    assert result.confidence_interval(0.9).low[1] == alone.confidence_interval(0.9).low
    assert pickle.loads(pickle.dumps(result)) == result
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert plain["total"] == [3432] * 3
    assert plain["pvalue_adjusted"] == result.pvalue_adjusted.tolist()
    with pytest.raises(ValueError, match="read-only"):
        pvalue[0] = 0
    own = ep.two_sample(y[:3], y[3:], lambda x, y: x.sum())
    assert pickle.loads(pickle.dumps(own)).total.tolist() == [35] * 3


def test_a_shift_is_tested_and_tied_to_its_checkpoint(tested_singly, tmp_path):
    x, y = np.random.default_rng(4).poisson(3, (2, 5, 4)) / 10
    execution = ep.Execution(checkpoint=tmp_path / "run")
    assert_as_alone(ep.two_sample, (x, y), mu=0.1)
    many, alone = ep.two_sample(x, y, mu=0.1, execution=execution), ep.two_sample(x[:, 1], y[:, 1])
    assert (many.estimate[1], many.effect_size.value[1]) == (
        alone.estimate,
        alone.effect_size.value,
    )
    with pytest.raises(ValueError, match="other data"):
        ep.two_sample(x, y, mu=0.2, execution=execution)


def test_huge_totals_are_whole_numbers():
    x, y = np.random.default_rng(2).normal(size=(2, 100, 2))
    assert ep.two_sample(x, y, method="asymptotic").total.tolist() == [math.comb(200, 100)] * 2


def test_a_warning_is_given_once_for_all_the_columns():
    x = np.array([[0.1 + 0.2], [1], [2]]) * np.arange(1, 301)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ep.two_sample(x, np.nextafter(x, 0))
    (warning,) = caught
    assert str(warning.message).startswith("In column 0 and 299 more: ")
    assert warning.filename == __file__


def test_an_empty_column_is_nan_and_no_test():
    x, y = np.array([[1, np.nan], [2, np.nan]]), np.array([[3.0, 1], [4, 2], [5, 3]])
    with pytest.warns(UserWarning, match="In column 1: A sample is empty"):
        result = ep.two_sample(x, y, nan_policy="omit", adjust="holm")
    np.testing.assert_array_equal(result.pvalue_adjusted, [0.2, np.nan])
    assert result.count.tolist() == [2, None]


def test_a_users_exception_stays_itself():
    error = ValueError("mine")

    def fail(x, y):
        raise error

    with pytest.raises(ValueError) as caught:
        ep.two_sample(np.eye(3), np.eye(3), fail)
    assert caught.value is error
    assert (str(error), error.__notes__) == ("mine", ["In column 0."])


TABLE = np.arange(6.0).reshape(3, 2)


@pytest.mark.parametrize(
    ("x", "y", "options", "message"),
    [
        (TABLE, TABLE.T, {}, "x holds 2 samples and y holds 3"),
        (TABLE, [1, 2], {}, "both be tables"),
        (TABLE, None, {}, "both be tables"),
        (TABLE[None], TABLE, {}, "3 dimensions"),
        (TABLE[:, :0], TABLE[:, :0], {}, "x is empty"),
        ([[1, 2], [3]], TABLE, {}, "differ in length"),
        ([[1, "b"], [3, 4]], TABLE, {}, r"In column 1: x\[0\] is 'b'"),
        ([[1, 2], [3, None]], TABLE, {}, "In column 1: x has a missing value"),
        (TABLE, TABLE, {"axis": 2}, "axis must be"),
        (TABLE, TABLE, {"axis": None}, "axis must be"),
        ([1, 2], [3, 4], {"axis": 1}, "axis must be"),
        (TABLE, TABLE, {"adjust": "bh"}, "adjust must be one of"),
        (TABLE, TABLE, {"adjust": "westfall-young", "method": "asymptotic"}, "cannot be"),
        (pd.DataFrame(GENES[1]), pd.DataFrame(GENES[1])[["b", "a"]], {}, "same order"),
    ],
)
def test_bad_input_is_explained(x, y, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ep.two_sample(x, y, **options)


def test_a_checkpoint_resumes_at_the_column_reached(tmp_path, monkeypatch):
    x, y = np.random.default_rng(0).normal(size=(2, 6, 300))
    options = {"method": "monte-carlo", "n_resamples": 30}
    execution, tested, turn = (
        ep.Execution(checkpoint=tmp_path / "run"),
        [],
        per_column._Columns.turn,
    )

    def stopping(job, unit, runner):
        tested.append(job.columns[unit])
        if len(tested) == 290:
            raise KeyboardInterrupt
        return turn(job, unit, runner)

    monkeypatch.setattr(per_column._Columns, "turn", stopping)
    with pytest.raises(KeyboardInterrupt):
        ep.two_sample(x, y, execution=execution, **options)
    resumed = ep.two_sample(x, y, execution=execution, **options)
    assert tested.count(0) == tested.count(1) == 1
    (seed,) = json.loads((tmp_path / "run").read_text())["remembered"].values()
    assert resumed == ep.two_sample(x, y, rng=seed, **options)
    x[0, -1] += 1
    with pytest.raises(ValueError, match="other data"):
        ep.two_sample(x, y, execution=execution, **options)
