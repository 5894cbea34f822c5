"""The engines for small groups, four groups, blocks and three levels, against exact counts."""

import math
from itertools import permutations, product

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.k_sample import (
    block_shift,
    partitions,
    shell,
    split,
    tail_counts,
    three_levels,
)
from exactperm.engines.k_sample.fourier.lattice import Ellipsoid
from exactperm.engines.k_sample.shift import offer as shift_offer
from exactperm.engines.k_sample.split.stages import block_stages, sample_stages
from exactperm.engines.planner import Request
from exactperm.execution.runner import Runner
from tests.engines.k_sample import twins
from tests.engines.k_sample.test_fourier import assert_holds, problem_of, shifted

EXACT = Request("exact")


def values_of(tails):
    return [p.value for tail in (tails.lower, tails.upper) for p in (tail.inclusive, tail.strict)]


@pytest.mark.parametrize("sizes", [(2,) * 5, (1, 1, 2, 2, 2), (1, 2, 3, 3)])
def test_partitions_at_every_value_of_a_small_law(sizes):
    groups = twins.split([0, 3, 3, 1, 4, 4, 4, 0, 7, 2], sizes)
    null, form = twins.sample_null(twins.quadratic, groups), problem_of(groups, "mean").measure
    for value in [*sorted(null)[::3], -1, 99]:
        tails = partitions.offer(form.question(float(value))).run(Runner())
        twins.assert_tails(tails, null, value)


@pytest.mark.parametrize("digits", [0, 1, 9])
@pytest.mark.parametrize(
    "sizes", [(3,) * 5, (2,) * 6, (2,) * 8, (1, 2, 2, 2, 3, 3), (2, 2, 3, 3, 4)]
)
def test_partitions_against_the_split(sizes, digits, monkeypatch):
    monkeypatch.setattr(tail_counts, "PIECE_SECONDS", 1e-3)
    groups = shifted(sizes, 1.5, digits if len(sizes) < 7 else 0)
    squares = problem_of(groups, "wilcoxon").measure.question(None)
    wanted = split.offer(squares, sample_stages(squares), EXACT).run(Runner())
    assert values_of(partitions.offer(squares).run(Runner())) == values_of(wanted)


@pytest.mark.parametrize(("name", "digits"), [("van-der-waerden", 9), ("mean", 2)])
def test_partitions_in_bins_hold_the_exact_answer(name, digits):
    squares = problem_of(shifted((3,) * 5, 1, digits), name).measure.question(None)
    wanted = split.offer(squares, sample_stages(squares), EXACT).run(Runner())
    assert_holds(partitions.offer(squares).run(Runner()), wanted, 2e-3)


def test_partitions_agree_whichever_groups_go_into_the_histogram():
    squares = problem_of(shifted((1, 2, 2, 2, 3, 3), 1), "wilcoxon").measure.question(None)
    wanted = values_of(split.offer(squares, sample_stages(squares), EXACT).run(Runner()))
    for right in ((2, 2), (3, 3), (2, 2, 2), (2, 3), (1, 2, 3), (1, 2, 2, 3)):
        assert values_of(partitions._Sides(Ellipsoid.of(squares), right).tails(Runner())) == wanted


@pytest.fixture
def small_shells(monkeypatch):
    monkeypatch.setattr(shell, "_FEWEST_CELLS", 0)
    monkeypatch.setattr(shell, "_POINTS", 1000)


@pytest.mark.usefixtures("small_shells")
@pytest.mark.parametrize("sizes", [(2, 2, 2, 2), (1, 2, 2, 3)])
def test_shells_at_every_value_of_a_small_law(sizes):
    groups = twins.split([0, 3, 3, 1, 4, 4, 7, 2], sizes)
    null, form = twins.sample_null(twins.quadratic, groups), problem_of(groups, "mean").measure
    for value in [*sorted(null), 9]:
        twins.assert_tails(shell.offers(form.question(float(value)))[0].run(Runner()), null, value)


@pytest.mark.usefixtures("small_shells")
@pytest.mark.parametrize("distance", [0, 2, 30])
@pytest.mark.parametrize(
    ("sizes", "name"), [((5,) * 4, "wilcoxon"), ((3, 4, 4, 5), "wilcoxon"), ((14,) * 4, "median")]
)
def test_shells_against_whole_tables(sizes, name, distance):
    squares = problem_of(shifted(sizes, distance), name).measure.question(None)
    wanted = shift_offer(squares, EXACT, whole=True).run(Runner())
    exact, bounded = (offer.run(Runner()) for offer in shell.offers(squares))
    assert values_of(exact) == pytest.approx(values_of(wanted), rel=1e-12, abs=0)
    for found, tail in ((bounded.lower, wanted.lower), (bounded.upper, wanted.upper)):
        for chance, truth in ((found.inclusive, tail.inclusive), (found.strict, tail.strict)):
            assert chance.low <= truth.value <= chance.high
            assert chance.width < 3e-5


def test_four_groups_of_ten_with_ties_in_order():
    result = ep.k_sample(np.repeat(np.arange(16), [2, 3, 4, 1] * 4).reshape(4, 10))
    assert (result.engine, result.guarantee) == (shell.ENGINE, "exact")
    assert result.pvalue == pytest.approx(24 / result.total, rel=1e-12, abs=0)


def test_six_groups_of_four_in_order():
    result = ep.k_sample(np.repeat(np.arange(12), 2).reshape(6, 4))
    assert (result.engine, result.count) == (partitions.ENGINE, math.factorial(6))


def test_the_block_shift_at_every_value_of_a_small_law():
    table = [[1, 2, 2, 3, 3], [5, 1, 1, 1, 2], [1, 1, 1, 1, 2]]
    ranks, form = twins.doubled_ranks(table), problem_of(np.transpose(table), "friedman").measure
    null = twins.tally(twins.friedman, product(*(set(permutations(row)) for row in ranks)))
    for value in [*sorted(null), -1, 99]:
        squares = form.question(float(value))
        tails = block_shift.offer(squares, block_stages(squares), EXACT).run(Runner())
        twins.assert_tails(tails, null, value)


@pytest.mark.parametrize(
    ("blocks", "treatments", "distance"),
    [(40, 3, 0.5), (15, 4, 1), (9, 5, 0.5), (9, 5, 3), (4, 6, 1), (3, 7, 2)],
)
def test_the_block_shift_against_the_split(blocks, treatments, distance, monkeypatch):
    monkeypatch.setattr(block_shift, "_MOVES_A_TABLE", 10_000)
    squares = problem_of(shifted((blocks,) * treatments, distance), "friedman").measure.question(
        None
    )
    found, wanted = (
        values_of(engine.offer(squares, block_stages(squares), EXACT).run(Runner()))
        for engine in (block_shift, split)
    )
    assert found == pytest.approx(wanted, rel=1e-12, abs=0)


def test_the_block_shift_sorts_eight_treatments():
    table = np.array([[0, 0, 0, 1, 1, 1, 1, 1], [1, 0, 1, 0, 0, 0, 1, 1], [0, 2, 0, 0, 0, 0, 1, 1]])
    squares = problem_of(table.T, "friedman").measure.question(None)
    found, wanted = (
        values_of(engine.offer(squares, block_stages(squares), EXACT).run(Runner()))
        for engine in (block_shift, split)
    )
    assert found == wanted


def test_the_block_shift_stops_when_its_forecast_proves_too_low():
    squares = problem_of(shifted((6,) * 5, 1), "friedman").measure.question(None)
    with pytest.raises(ep.TooLargeError, match="time allowed"):
        block_shift.offer(squares, block_stages(squares), Request(seconds=1e-5)).run(Runner())


@pytest.mark.parametrize(("name", "shift"), [("wilcoxon", 0), ("wilcoxon", 3), ("savage", 1)])
@pytest.mark.parametrize("sizes", [(25, 25, 25), (6, 30, 41)])
def test_three_levels_against_the_exact_engines(sizes, shift, name):
    groups = [
        np.digitize(group, [shift / 2 - 0.5, shift / 2 + 0.4]) for group in shifted(sizes, shift)
    ]
    problem = problem_of(groups, name)
    bounds = three_levels.offer(problem.measure.question(None), Request()).run(Runner())
    assert_holds(bounds, problem.shortcut(EXACT, Runner()), 1e-3 if name == "wilcoxon" else 0.1)


def test_three_levels_that_rounding_would_merge_are_left_to_other_engines():
    problem = problem_of([[0, 0, 1], [1, 1], [10**7]], "mean")
    assert three_levels.offer(problem.measure.question(None), Request()) is None


def test_three_levels_that_never_mix():
    result = ep.k_sample([[0] * 400, [1] * 400, [2] * 400])
    assert result.engine == three_levels.ENGINE
    assert result.log_pvalue == pytest.approx(math.log(6) - math.log(result.total), abs=1e-3)
