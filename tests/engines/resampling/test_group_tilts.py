"""The tilts for k groups whose tail has many modes, or many dimensions."""

import math
import pickle
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.resampling.adaptive.tilts.groups.annealing import Annealing
from exactperm.engines.resampling.adaptive.tilts.groups.lengths import Length, lengths_of
from exactperm.engines.resampling.adaptive.tilts.groups.orderings import RandomOrderings
from exactperm.engines.resampling.adaptive.tilts.groups.relabelling import Relabellings
from exactperm.engines.resampling.adaptive.tilts.groups.tangents import Modes
from exactperm.engines.resampling.adaptive.tilts.sums import Contrasts
from exactperm.engines.resampling.exchange_order import Exchanges
from exactperm.execution.checkpoint_file import fingerprint
from tests.engines.resampling.test_adaptive import adaptive, holds, problem_of

ROOM = 2**26
TIED = [[1, 2], [2, 5], [3, 4, 9], [9, 30]]
FAMILIES = {
    "modes": lambda problem: Modes.of(Length.of(problem, ROOM), ROOM),
    "orderings": lambda problem: RandomOrderings.of(Length.of(problem, ROOM), ROOM),
    "annealing": lambda problem: Annealing.of(Contrasts.of(problem, 1, ROOM)),
}


def separated(sizes):
    return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])


@pytest.mark.parametrize(
    ("family", "groups", "statistic"),
    [
        ("modes", TIED, "mean"),
        ("modes", TIED, "anderson-darling"),
        ("modes", [[0, 0], [0, 1], [0, 0], [1, 1]], "mean"),
        ("orderings", [[1, 2, 4], [3, 6], [5, 7, 8, 9]], "wilcoxon"),
        ("annealing", [[1, 2], [3], [5, 6], [4, 9], [20]], "wilcoxon"),
        ("annealing", [[1, 2], [3], [5, 6], [4, 40], [90]], "mean"),
    ],
)
def test_weighted_draws_have_the_null_distribution(family, groups, statistic):
    problem, rng = problem_of(ep.k_sample, (groups, statistic), {}), np.random.default_rng(1)
    layout = problem.layout
    every = problem.measure(np.vstack([*Exchanges(layout).batches(0, layout.total)]))
    tilt = FAMILIES[family](problem).tilted(3.0, None, rng)
    orders, logs = map(np.concatenate, zip(*(tilt.draw(160, rng) for _ in range(80)), strict=True))
    values, observed = problem.measure(orders), problem.measure(np.arange(layout.size)[None])[0]
    for edge in (observed, np.quantile(every, 0.99, method="higher")):
        truth = (every >= edge * (1 - 1e-9)).mean()
        means = (np.exp(logs) * (values >= edge * (1 - 1e-9))).reshape(80, -1).mean(axis=1)
        assert abs(means.mean() - truth) < 4 * means.std() / 80**0.5 < 0.3 * truth


@pytest.mark.parametrize("statistic", ["savage", "anderson-darling"])
def test_the_squared_length_is_the_statistic(statistic):
    problem = problem_of(ep.k_sample, (TIED, statistic), {})
    length, rng = Length.of(problem, ROOM), np.random.default_rng(0)
    orders = np.array([rng.permutation(9) for _ in range(20)])
    tables = np.vstack([replace(length, levels=length.levels[own]).observed for own in orders])
    squares = lengths_of(length.images(tables)) ** 2
    assert np.corrcoef(squares, problem.measure(orders).astype(float))[0, 1] > 1 - 1e-12


def test_the_credits_of_all_relabellings_add_up_to_one():
    rng, peers = np.random.default_rng(0), Relabellings(np.array([2, 3, 2, 2, 3]))
    labels = np.array(
        [p for p in permutations(range(5)) if (peers.sizes[[*p]] == peers.sizes).all()]
    )
    images = rng.normal(size=(3, 5))[:, labels].transpose(1, 0, 2)
    pulls = np.tile(rng.normal(size=(3, 5)), (len(labels), 1, 1))
    credits = np.exp(peers.log_credits(images, pulls, peers.ascending(images[:, 0])))
    assert credits.sum() == pytest.approx(1)
    assert peers.log_count == pytest.approx(math.log(len(labels)))
    assert len(np.unique(peers.sizes[peers.orderings(100)], axis=0)) == 120 // len(labels)


@pytest.mark.parametrize(
    ("sizes", "statistic"),
    [
        ((200,) * 5, "wilcoxon"),
        ((20, 40, 60, 80), "wilcoxon"),
        ((10,) * 8, "mean"),
        (range(5, 14), "wilcoxon"),
    ],
)
def test_separated_groups_have_one_arrangement_for_each_order(sizes, statistic):
    ways = math.factorial(len(sizes)) * math.prod(map(math.factorial, sizes))
    truth = math.log(ways) - math.lgamma(sum(sizes) + 1)
    assert adaptive(ep.k_sample, separated(sizes), statistic).log_pvalue == pytest.approx(
        truth, abs=0.15
    )


def test_a_tilt_does_not_leap_past_groups_that_overlap_a_little():
    groups = separated((30, 40, 50))
    groups[0][-3:], groups[1][:3] = groups[1][:3].copy(), groups[0][-3:].copy()
    problem = problem_of(ep.k_sample, (groups,), {})
    tilt = FAMILIES["orderings"](problem).tilted(1, None, np.random.default_rng(0))
    orders, logs = tilt.draw(4000, np.random.default_rng(0))
    hits = problem.measure(orders) >= problem.measure(np.arange(120)[None])
    assert (np.exp(logs) * hits).mean() == pytest.approx(ep.k_sample(groups).pvalue, rel=0.3, abs=0)


def test_a_mode_that_could_go_less_far_than_others_is_not_left_out():
    counts = (19, 7), (27, 0), (2, 25), (5, 0), (21, 0), (5, 0), (35, 1)
    groups = [np.repeat([0, 1], own) for own in counts]
    assert holds(adaptive(ep.k_sample, groups, "mean"), ep.k_sample(groups, "mean").pvalue)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_tilt_draws_the_same_after_a_journey_to_a_cluster(family):
    problem = problem_of(ep.k_sample, (separated((3, 4, 5, 6, 7)),), {})
    tilt = FAMILIES[family](problem).tilted(6.0, None, np.random.default_rng(0))
    sent = pickle.loads(pickle.dumps(tilt))
    assert fingerprint(sent.identity()) == fingerprint(tilt.identity())
    np.testing.assert_equal(*(own.draw(50, np.random.default_rng(1)) for own in (tilt, sent)))
