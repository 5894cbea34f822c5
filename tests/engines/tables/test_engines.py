"""Each engine for tables against its naive twin, and against another where that is too slow."""

import math
from fractions import Fraction

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.planner import Request
from exactperm.engines.tables import blocks, far_tail, independence, network
from exactperm.engines.tables.independence import Independence
from exactperm.engines.tables.logarithms import additive_logs
from exactperm.engines.tables.measure import CellTotal
from exactperm.engines.tables.trend import ScoreProducts, TrendTails
from exactperm.execution.runner import Runner
from exactperm.kernels import table_network
from exactperm.samples.fixed_point import Fixed
from tests.engines.tables import twins

criteria = pytest.mark.parametrize("criterion", twins.CRITERIA)


def close(value, rel=1e-11):
    return pytest.approx(float(value), rel=rel, abs=0)


def chances(tails):
    sides = [side for side in (tails.lower, tails.upper, tails.distant) if side]
    found = [chance for side in sides for chance in (side.inclusive, side.strict)]
    assert {chance.guarantee for chance in found} == {"exact"}
    return [float(chance.value) for chance in found]


def test_equal_products_have_equal_logarithms():
    logs, errors = additive_logs(3000, 50)
    a, b = np.random.default_rng(0).integers(1, 54, (2, 500))
    assert (logs[a * b] == logs[a] + logs[b]).all()
    factorials = logs[:11].cumsum()
    assert factorials[10] == factorials[6] + factorials[7]
    assert (logs[1:] - errors[1:]) / 2**50 == pytest.approx(np.log(np.arange(1, 3001)), rel=1e-15)


@criteria
def test_every_small_fourfold_table(criterion):
    for cells in np.ndindex(5, 5, 5, 7):
        table = [list(cells[:2]), list(cells[2:])]
        if sum(cells) % 3 == 0 and all(map(all, twins.margins(table))):
            truth = twins.tails_of(table, twins.CRITERIA[criterion])
            tails = Independence(CellTotal(np.array(table), criterion))(Request(), Runner())
            assert tails.upper.inclusive.value == truth["greater"]
            assert tails.lower.inclusive.value == truth["less"]


@criteria
@pytest.mark.parametrize("size", [150, 900])
def test_larger_fourfold_tables(criterion, size):
    rng = np.random.default_rng(size)
    for _ in range(4):
        table = twins.random_table(rng, 2, 2, size)
        truth = twins.tails_of(table, twins.CRITERIA[criterion])
        result = ep.contingency(table, criterion)
        assert (result.pvalue, result.midp) == (close(truth["greater"]), close(truth["middle"]))


@pytest.mark.parametrize("criterion", ["fisher", "likelihood-ratio"])
def test_ties_that_no_symmetry_explains(criterion):
    found = 0
    for top, bottom, left in np.ndindex(9, 22, 12):
        if 0 < top < bottom and 0 < 2 * left < top + bottom:
            tables = list(twins.tables_with([top, bottom], [left, top + bottom - left]))
            values = list(map(twins.CRITERIA[criterion], tables))
            for table, value in zip(tables, values, strict=True):
                if values.count(value) > 1:
                    truth = twins.tails_of(table, twins.CRITERIA[criterion])["greater"]
                    result = ep.contingency(table, criterion)
                    assert Fraction(result.count, result.total) == truth
                    found += 1
    assert found


def test_a_table_more_probable_by_less_than_rs_tolerance_is_left_out():
    n = 10**5
    table = [[n - 2, n], [n, n]]  # The next has n² / (n² − 1) of this one's probability.
    result, mode = ep.contingency(table), ep.contingency([[n - 1, n - 1], [n - 1, n + 1]])
    assert mode.pvalue == 1
    assert result.pvalue == close(1 - mode.statistic)


SHAPES = [(2, 3, 40), (2, 6, 16), (3, 3, 18), (4, 3, 13), (4, 4, 9), (3, 5, 10), (5, 5, 7)]


@criteria
@pytest.mark.parametrize("shape", SHAPES)
def test_listing_and_network_against_the_definition(criterion, shape):
    rng = np.random.default_rng(shape)
    for _ in range(2):
        table = twins.random_table(rng, *shape)
        truth = twins.tails_of(table, twins.CRITERIA[criterion])
        shortcut = Independence(CellTotal(np.array(table), criterion))
        for engine in (shortcut._by_listing, shortcut._by_network):
            tails = engine(None, 60, Runner())
            assert tails.upper.inclusive.value == truth["greater"]
            assert tails.lower.inclusive.value == truth["less"]


@criteria
@pytest.mark.parametrize(
    "shape", [(2, 3, 900), (2, 4, 150), (2, 12, 50), (3, 3, 90), (3, 5, 36), (4, 4, 30), (6, 6, 15)]
)
def test_network_against_listing(criterion, shape):
    rng = np.random.default_rng(shape)
    for _ in range(2):
        shortcut = Independence(CellTotal(np.array(twins.random_table(rng, *shape)), criterion))
        for at in (None, shortcut.total.degrees + 0.5):
            truth = chances(shortcut._by_listing(at, 60, Runner()))
            assert chances(shortcut._by_network(at, 60, Runner())) == list(map(close, truth))


@criteria
@pytest.mark.parametrize(
    "table",
    [
        [[6, 1, 0, 0], [0, 6, 1, 0], [1, 0, 5, 1], [0, 0, 1, 6]],
        [[5, 0, 0, 0], [0, 5, 0, 0], [0, 0, 5, 0], [0, 0, 0, 5]],
        [[2, 2, 2, 2]] * 4,
        [[300, 2, 1], [3, 200, 250]],
    ],
)
def test_network_at_the_ends_of_the_range(criterion, table):
    shortcut = Independence(CellTotal(np.array(table), criterion))
    truth = chances(shortcut._by_listing(None, 60, Runner()))
    assert chances(shortcut._by_network(None, 60, Runner()))[:3] == list(map(close, truth[:3]))


@pytest.mark.parametrize(
    "table",
    [
        [[6, 3, 2, 5, 4, 6], [2, 7, 5, 3, 6, 4]],
        [[3, 2, 1, 4, 2], [1, 3, 4, 2, 2], [2, 2, 3, 1, 4]],
        [[5, 0, 0, 4, 3], [0, 6, 5, 1, 0], [1, 1, 3, 1, 6]],
    ],
)
def test_counts_that_a_float_could_not_round_to(table):
    result = ep.contingency(table)
    assert 2**45 < result.total < 2**53
    assert (
        result.count
        == result.distribution.counts[
            result.distribution.support <= result.statistic * (1 + 1e-12)
        ].sum()
    )


def test_network_in_many_pieces_and_with_little_room(monkeypatch):
    table = [[4, 2, 7, 1, 3, 2], [1, 6, 2, 4, 3, 5], [5, 1, 1, 6, 2, 0]]
    whole = ep.contingency(table)
    for module in (blocks, network):
        monkeypatch.setattr(module, "PIECE_SECONDS", 1e-5)
    monkeypatch.setattr(blocks, "_FIRST_ROOM", 8)
    cut = ep.contingency(table, execution=ep.Execution(workers=2))
    assert (cut.engine, cut.pvalue) == ("table-network", close(whole.pvalue))


def test_the_kernels_give_the_same_bits_in_plain_python(monkeypatch):
    table = [[5, 2, 7, 1, 3], [1, 6, 2, 4, 3], [5, 1, 1, 6, 5]]
    compiled = ep.contingency(table)
    for name in ("branches", "merge_lists", "join_lists"):
        monkeypatch.setattr(table_network, name, getattr(table_network, name).py_func)
    assert (compiled.engine, compiled) == ("table-network", ep.contingency(table))


def test_a_checkpoint_spares_the_meeting(tmp_path, monkeypatch):
    table = [[14, 9, 7, 11], [6, 16, 12, 4], [15, 8, 11, 16]]
    execution = ep.Execution(checkpoint=tmp_path / "run.json")
    first = ep.contingency(table, method="exact", execution=execution)
    monkeypatch.setattr(network.Meeting, "_unit", None)
    assert ep.contingency(table, method="exact", execution=execution).pvalue == first.pvalue


@criteria
@pytest.mark.parametrize("shape", [(2, 3, 900), (4, 2, 150), (3, 3, 70), (3, 4, 25)])
def test_the_shell_and_the_bounds_against_listing(criterion, shape):
    rng = np.random.default_rng(shape)
    for _ in range(3):
        total = CellTotal(np.array(twins.random_table(rng, *shape)), criterion)
        shortcut = Independence(total)
        truth = shortcut._by_listing(None, 60, Runner()).upper.inclusive.value
        above = far_tail.masses(total, shortcut._cuts(None), 60, Runner())
        assert sum(above[1:]) / truth == close(1)
        assert far_tail.bounds(total).low <= truth <= far_tail.bounds(total).high


def test_tails_past_floats():
    table = [[3000, 1000, 500], [600, 2000, 2500]]
    result = ep.contingency(table)
    assert (result.guarantee, result.engine) == ("exact", "table-shell")
    assert result.log_pvalue == close(ep.contingency(np.fliplr(table).T).log_pvalue, 1e-14)
    with pytest.warns(UserWarning, match="bounds"):
        bounded = ep.contingency(50 + 900 * np.eye(5, dtype=int))
    assert bounded.guarantee == "bounded" and bounded.log_pvalue < -3000


def test_mass_in_doubt_makes_a_bounded_answer():
    tails = independence._tails("any", [900, 0, 40, 10, 50], is_counted=True)
    chance = tails.upper.inclusive
    assert chance.guarantee == "bounded"
    assert chance.low <= Fraction(90, 1000) and chance.high >= Fraction(100, 1000)


def test_exact_refuses_a_vast_table_with_the_ways_out():
    with pytest.raises(ep.TooLargeError, match="method='auto'"):
        ep.contingency(np.full((8, 8), 900) + np.eye(8, dtype=int), method="exact")


@pytest.mark.parametrize(
    ("shape", "u", "v"),
    [
        ((3, 3, 80), [1, 2, 3], [1, 2, 3]),
        ((3, 3, 45), [0, 5, 11], [2, -1, 9]),
        ((4, 3, 45), [1, 2, 3, 4], [0, 1, 4]),
        ((4, 4, 24), [3, 1, 1, 4], [1, 2, 3, 4]),
    ],
)
def test_fourier_inversion_against_listing(shape, u, v):
    rng = np.random.default_rng(shape)
    for _ in range(3):
        table = np.array(twins.random_table(rng, *shape))
        shortcut = TrendTails(ScoreProducts.of(table, Fixed(np.array(u)), Fixed(np.array(v))))
        seen = shortcut.measure.observed
        mirror = 2 * shortcut.measure.centre - seen
        windows = [(seen, seen), (math.ceil(mirror), math.floor(mirror))]
        truth = chances(shortcut._by_listing(windows, 60, Runner()))
        assert chances(shortcut._inversion(windows, 60).run(Runner())) == list(map(close, truth))


@pytest.mark.parametrize("lean", [0, 600, 20_000])
def test_fourier_inversion_at_a_million_against_the_engines_for_sums(lean):
    # Two rows have one score, so this is also a sum of column scores, which other engines count.
    table = np.array([[90_000 + lean, 150_000, 60_000], [99_900, 170_300, 66_000 + lean]])
    table = np.vstack([table, [110_000, 183_000, 73_400]])
    u, v = np.array([0, 1, 1]), np.array([0, 1, 3])
    tails = TrendTails(ScoreProducts.of(table, Fixed(u), Fixed(v)))(Request(), Runner())
    other = ep.contingency(table, "trend", row_scores=u, column_scores=v, alternative="greater")
    assert (tails.engine, other.guarantee) == ("trend-fourier", "exact")
    assert tails.upper.inclusive.value / other._description.chances.pvalue.value == close(1, 1e-10)
