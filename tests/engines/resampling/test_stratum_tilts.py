import math

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.resampling.adaptive.tilts import populations
from exactperm.engines.resampling.adaptive.tilts.strata.large import LargeStrata
from exactperm.engines.resampling.adaptive.tilts.strata.modes import StratumModes
from exactperm.engines.resampling.adaptive.tilts.strata.small import SmallStrata
from exactperm.engines.resampling.adaptive.tilts.strata.sums import StratumSums
from exactperm.engines.resampling.exchange_order import Exchanges
from tests.engines.resampling.test_adaptive import adaptive, holds, problem_of, width

TIED = [[1, 2, 9], [3, 3, 1], [0, 1, 1], [5, 5, 5], [2, 1, 4]]
TWO = ep.two_sample, ([1, 5, 2, 7, 7], [3, 3, 4, 9, 0, 3], "mean")
TWO_STRATA = {"strata": ([0, 0, 1, 1, 2], [0, 0, 0, 1, 1, 1])}
THREE = ep.k_sample, ([[1, 5, 2], [2, 8], [3, 4, 30, 4]], "mean")
THREE_STRATA = {"strata": ([0, 0, 1], [0, 1], [0, 1, 1, 1])}


def large(sums):
    return LargeStrata.of(sums, 2**26)


def modes(sums):
    return StratumModes.of(large(sums), SmallStrata.of(sums))


@pytest.mark.parametrize(
    ("call", "family"),
    [
        ((ep.blocks, (TIED, "mean"), {}), SmallStrata.of),
        ((ep.blocks, (TIED, "page"), {}), SmallStrata.of),
        ((ep.blocks, ([[1, 1, 2, 3, 3], [0, 1, 0, 0, 1]],), {}), SmallStrata.of),
        ((*TWO, TWO_STRATA), SmallStrata.of),
        ((*TWO, TWO_STRATA), large),
        ((*THREE, THREE_STRATA), large),
        ((*THREE, THREE_STRATA), modes),
    ],
)
def test_weighted_draws_within_strata_have_the_null_distribution(call, family):
    problem, rng = problem_of(*call), np.random.default_rng(4)
    layout = problem.layout
    every = problem.measure(np.vstack([*Exchanges(layout).batches(0, layout.total)]))
    tilt = family(StratumSums.of(problem, 1.0, 2**26)).tilted(2.0, None, rng)
    batches = [tilt.draw(200, rng) for _ in range(60)]
    orders, logs = (np.concatenate(part) for part in zip(*batches, strict=True))
    assert (np.sort(orders) == np.arange(layout.size)).all()
    assert (layout.strata[orders] == layout.strata).all()
    edges, values = np.quantile(every, [0.3, 0.6, 0.9], method="lower"), problem.measure(orders)
    assert (values >= edges[2]).mean() > (every >= edges[2]).mean()
    for edge in edges - 1e-9:
        means = (np.exp(logs) * (values >= edge)).reshape(60, -1).mean(axis=1)
        assert abs(means.mean() - (every >= edge).mean()) < 4 * means.std() / 60**0.5 < 0.08


def test_scores_that_floats_cannot_tell_apart_are_still_shuffled():
    problem = problem_of(ep.blocks, ([[0, 1, 10**18], [0, 1, 2]], "mean"), {})
    sums, rng = StratumSums.of(problem, 1.0, 2**26), np.random.default_rng(0)
    assert sums.scores[0] == sums.scores[2]
    orders = SmallStrata.of(sums).tilted(0.1, None, rng).draw(1000, rng)[0]
    assert len(np.unique(orders, axis=0)) == 36


def test_the_first_strata_choose_the_direction_only_if_the_groups_are_alike():
    sums = StratumSums.of(problem_of(*THREE, THREE_STRATA), 1.0, 2**26)
    assert not SmallStrata.of(sums).finds_direction


@pytest.mark.parametrize(("spread", "agrees"), [(0.3, True), (3, False)])
def test_populations_that_disagree_are_refused(spread, agrees):
    assert populations.agree(lambda rng: np.full(5, rng.normal(0, spread)), 0) == agrees


def test_blocks_that_all_agree_are_reached_with_ties():
    """Only the 24 orders of the treatments, and exchanges of tied values, are as extreme."""
    table = [[1, 2, 3, 4]] * 20 + [[1, 1, 2, 3]] * 10 + [[0, 0, 1, 1]] * 10
    result = adaptive(ep.blocks, table)
    assert result.engine == "importance-sampling"
    assert holds(result, 24 * 2**10 * 4**10 / math.factorial(4) ** 40)
    assert width(result) <= 0.3
