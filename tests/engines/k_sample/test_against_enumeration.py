"""Each engine and measure against plain enumeration, on random tied data."""

from fractions import Fraction
from functools import partial

import numpy as np
import pytest

import exactperm as ep
from exactperm.designs import catalogue
from exactperm.engines.k_sample import network, shift, split
from exactperm.engines.k_sample.quadratic import Quadratic
from exactperm.engines.k_sample.split.stages import sample_stages
from exactperm.engines.k_sample.tail_counts import cuts_for
from exactperm.engines.layout import Layout
from exactperm.engines.planner import Request
from exactperm.execution.runner import Runner
from exactperm.samples.fixed_point import Fixed
from exactperm.statistics.pool import Pool
from tests.engines.k_sample import twins

EXACT = Request("exact")
DISTANCE = Request("exact", distance=True)
SIZES = [(1, 2), (4, 3), (1, 1, 1), (3, 3, 3), (4, 1, 3), (2, 4, 2), (2, 2, 2, 2), (3, 1, 2, 1)]
SIZES += [(1, 2, 1, 2, 1)]
SHAPES = [(1, 3), (8, 2), (4, 3), (2, 4), (1, 5)]


def random_groups(sizes, levels):
    rng = np.random.default_rng([*sizes, levels])
    values = rng.integers(0, levels, sum(sizes)) if levels else rng.permutation(sum(sizes))
    return twins.split(values.tolist(), sizes)


def check_entry(name, design, columns, null, observed):
    """The value, the moments, the shortcut at and between values, and the measure."""
    sizes = tuple(map(len, columns))
    layout = Layout.of_blocks(sizes[0], len(sizes)) if design == "blocks" else Layout(sizes)
    entry = catalogue.find(name, design)
    evaluated = entry.evaluate(Pool(np.concatenate(columns), layout, "midrank"))
    assert evaluated.value == float(observed)
    assert evaluated.moments == pytest.approx(twins.moments(null), abs=1e-12)
    request, problem = DISTANCE if entry.words else EXACT, evaluated.problem
    twins.assert_tails(problem.shortcut(request, Runner()), null, observed)
    for value in (min(null), max(null), min(null) - 1, max(null) + 1, observed + Fraction(1, 4096)):
        twins.assert_tails(problem.shortcut(request, Runner(), float(value)), null, value)
    assert problem.measure.reported(problem.measure(np.arange(layout.size)[None])) == float(
        observed
    )
    data = np.transpose(columns) if design == "blocks" else columns
    result = getattr(ep, design)(data, name, method="enumerate", alternative="greater")
    assert Fraction(result.count, result.total) == twins.share(null, lambda v: v >= observed)


@pytest.mark.parametrize("levels", [0, 1, 2, 4, 9])
@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize(
    ("name", "statistic"), [("mean", twins.quadratic), ("jonckheere", twins.jonckheere)]
)
def test_k_samples(name, statistic, sizes, levels):
    groups = random_groups(sizes, levels)
    check_entry(name, "k_sample", groups, twins.sample_null(statistic, groups), statistic(groups))


@pytest.mark.parametrize("levels", [1, 2, 4, 1000])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("statistic", [twins.friedman, twins.page])
def test_blocks(statistic, shape, levels):
    table = np.random.default_rng([*shape, levels]).integers(0, levels, shape)
    ranks = twins.doubled_ranks(table.tolist())
    null = twins.block_null(statistic, ranks)
    check_entry(statistic.__name__, "blocks", list(table.T), null, statistic(ranks))


def _split(squares):
    return split.offer(squares, sample_stages(squares), EXACT)


@pytest.mark.parametrize("levels", [0, 3, 12])
@pytest.mark.parametrize("sizes", SIZES[2:])
def test_every_engine_for_squares(sizes, levels):
    groups = random_groups(sizes, levels)
    form = Quadratic.of(Fixed(np.concatenate(groups)), Layout(sizes))
    null = twins.sample_null(twins.quadratic, groups)
    tables = partial(shift.offer, request=EXACT)
    for value in sorted(null)[:: len(null) // 4 + 1]:
        for offer in (tables, partial(tables, whole=True), _split):
            twins.assert_tails(offer(form.question(float(value))).run(Runner()), null, value)


@pytest.mark.parametrize("sizes", SIZES[1:])
def test_concordance_of_a_table_and_of_its_transpose(sizes):
    groups = random_groups(sizes, 4)
    null, observed = twins.sample_null(twins.jonckheere, groups), twins.jonckheere(groups)
    cuts = cuts_for(2 * (observed - twins.moments(null)[0]), Fraction(0), DISTANCE)
    margins = np.unique(np.concatenate(groups), return_counts=True)[1], np.array(sizes)
    for rows, columns in (margins, margins[::-1]):
        twins.assert_tails(network.kendall_offer(rows, columns, cuts).run(Runner()), null, observed)


@pytest.mark.parametrize("scale", [10**9, 10**15, 10**17, 10**30])
def test_forms_that_differ_only_in_their_last_digits(scale):
    groups = [[0, scale + 1, 3], [scale, 2, 2 * scale], [1, scale + 2, 5, 2 * scale + 1]]
    null, observed = twins.sample_null(twins.quadratic, groups), twins.quadratic(groups)
    wanted = twins.share(null, lambda value: value >= observed)
    assert ep.k_sample(groups, "mean").count == wanted * null.total()
    values = np.array([value for group in groups for value in group], dtype=object)
    form = Quadratic.of(Fixed(values), Layout((3, 3, 4)))
    if scale <= 10**15:
        twins.assert_tails(_split(form.question(None)).run(Runner()), null, observed)


@pytest.mark.parametrize("method", ["exact", "enumerate"])
def test_rounded_scores_tie_where_the_true_ones_do(method):
    sizes, size = (4, 4, 3), 11
    savage = [sum(Fraction(27720, j) for j in range(size - r, size + 1)) for r in range(size)]
    ranks = random_groups(sizes, 0)
    groups = [[int(savage[rank]) for rank in group] for group in ranks]
    null, observed = twins.sample_null(twins.quadratic, groups), twins.quadratic(groups)
    count = twins.share(null, lambda value: value >= observed) * null.total()
    assert ep.k_sample(ranks, "savage", method=method).count == count
    noisy = [np.array(group) * np.pi + np.e for group in groups]
    assert ep.k_sample(noisy, "mean", method=method).count == count


@pytest.mark.parametrize("sizes", [(3, 3, 3), (4, 2, 3), (4, 4)])
def test_a_huge_outlier_hides_no_other_difference(sizes):
    values = [np.pi * 1e22, *np.random.default_rng(5).normal(size=sum(sizes) - 1)]
    groups = twins.split([int(Fraction(value) * 2**70) for value in values], sizes)
    null, observed = twins.sample_null(twins.quadratic, groups), twins.quadratic(groups)
    count = twins.share(null, lambda value: value >= observed) * null.total()
    assert ep.k_sample(twins.split(values, sizes), "mean").count == count
