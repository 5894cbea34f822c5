"""Tilts along the lattice path of two groups, against every arrangement or every table."""

import math
import pickle
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

import exactperm as ep
from exactperm.engines.layout import Layout
from exactperm.engines.resampling.adaptive.tilts import first_families_for
from exactperm.engines.resampling.adaptive.tilts.paths.chords import Chords
from exactperm.engines.resampling.adaptive.tilts.paths.lattice import Lattice, sums_of
from exactperm.engines.resampling.exchange_order import Exchanges
from exactperm.engines.resampling.sweep import Band
from tests.engines.resampling.test_adaptive import adaptive, holds, problem_of, width

STUDENTISED = "welch", "brunner-munzel"
NAMES = *STUDENTISED, "lepage", "cucconi"
SKEWED = [9, 14, 14, 30], [0, 0, 0, 1, 1, 2, 3, 3, 5, 8, 9, 10, 11, 12, 14, 21, 200]


def every_arrangement(layout):
    return np.vstack([*Exchanges(layout).batches(0, layout.total)])


def tables(ties, m):
    """The first group's counts at the levels, with the number of arrangements that give them."""
    for counts in product(*(range(tied + 1) for tied in ties[:-1])):
        if 0 <= (last := m - sum(counts)) <= ties[-1]:
            yield (*counts, last), math.prod(map(math.comb, ties, (*counts, last)))


@pytest.mark.parametrize("sizes", [(2, 9), (6, 5), (10, 1)])
def test_a_law_has_the_moments_and_the_draws_of_its_definition(sizes):
    rng, ties = np.random.default_rng(1), [1, 4, 1, 2, 3]
    lattice = Lattice(Layout(sizes), rng.permutation(np.repeat(range(5), ties)))
    terms, (paths, ways) = rng.normal(size=(4, 5)) / 9, zip(*tables(ties, sizes[0]), strict=True)
    sums, law = sums_of(terms, np.array(paths)), lattice.law(terms)
    chances = ways * np.exp(sums - law.log_mean) / sum(ways)
    assert (chances.sum(), chances @ sums) == pytest.approx((1, law.mean), rel=1e-12)
    orders, (drawn,) = law.draw(5000, terms[None], rng)
    counts = np.array(
        [np.bincount(own, minlength=5) for own in lattice.levels[orders[:, : sizes[0]]]]
    )
    assert (np.sort(orders) == np.arange(11)).all()
    assert drawn == pytest.approx(sums_of(terms, counts))
    seen = np.array([(counts == path).all(axis=1).sum() for path in paths])
    assert (np.abs(seen - 5000 * chances) < 4 * np.sqrt(5000 * chances) + 2).all()


@pytest.mark.parametrize("samples", [SKEWED, SKEWED[::-1]])
@pytest.mark.parametrize(("name", "sign"), [*product(NAMES, [1]), *product(STUDENTISED, [-1])])
def test_chords_cover_the_tail_and_their_weighted_draws_add_up_to_it(name, sign, samples):
    problem, rng = problem_of(ep.two_sample, (*samples, name), {}), np.random.default_rng(2)
    orders = every_arrangement(problem.layout)
    every = sign * problem.measure(orders)
    for least in np.quantile(every, [0.9, 0.995, 1], method="lower"):
        tilt = Chords.of(problem, sign, least, 2**26).tilted(1, None, rng)
        drawn, logs = tilt.draw(4000, rng)
        weights = np.exp(logs) * (sign * problem.measure(drawn) >= least)
        truth = (every >= least).mean()
        assert abs(weights.mean() - truth) < 4 * weights.std() / 4000**0.5 + 1e-9 < truth / 4
        levels = tilt.edge.lattice.levels[orders[every >= least, : len(samples[0])]]
        paths = (levels[:, :, None] == np.arange(tilt.edge.terms.shape[2])).sum(axis=1)
        rises = np.array([sums_of(law.terms, paths) - law.log_mean for law in tilt.laws])
        assert -logsumexp(rises + tilt.log_shares[:, None], axis=0).min() < math.log(30 * truth)


def brunner_munzel_squared(x, ties):
    """With its sign, from the first group's counts."""
    x, y = np.array(x), np.subtract(ties, x)
    parts = []
    for own, other in (x, y), (y, x):
        size, places = int(own.sum()), 2 * other.cumsum() - other - other.sum()
        total = int(own @ places)
        parts.append(Fraction(size * int(own @ places**2) - total**2, size - 1))
    return -total * abs(total) / sum(parts) if sum(parts) else -total * math.inf


@pytest.mark.parametrize("x", [(1, 9, 50), (0, 12, 0)])
def test_brunner_munzel_on_ratings_against_every_table(x):
    ties = (150, 40, 70) if x[0] else (200, 40, 20)
    observed, ways = brunner_munzel_squared(x, ties), dict(tables(ties, sum(x)))
    count = sum(ways[own] for own in ways if brunner_munzel_squared(own, ties) >= observed)
    samples = (np.repeat(range(3), counts) for counts in (x, np.subtract(ties, x)))
    result = adaptive(ep.two_sample, *samples, "brunner-munzel", alternative="greater")
    assert result.engine == "importance-sampling"
    assert holds(result, count / sum(ways.values()))


@pytest.mark.parametrize("name", STUDENTISED)
def test_full_separation_is_one_arrangement(name):
    result = adaptive(ep.two_sample, np.arange(30) + 999, range(170), name, alternative="greater")
    assert holds(result, 1 / math.comb(200, 30))
    assert width(result) < 0.3


def test_a_mixture_is_pickled_without_its_tables():
    problem = problem_of(ep.two_sample, (range(40, 140), range(150), "cucconi"), {})
    tilt = Chords.of(problem, 1, 9, 2**26).tilted(1, None, np.random.default_rng(0))
    sent = pickle.dumps(tilt)
    ours, theirs = (own.draw(9, np.random.default_rng(1))[1] for own in (tilt, pickle.loads(sent)))
    assert (ours == theirs).all()
    assert len(sent) < sum(law.chances.nbytes for law in tilt.laws) / 5


def test_chords_that_cannot_all_be_kept_are_declined():
    problem = problem_of(ep.two_sample, (*SKEWED, "lepage"), {})
    edge = Chords.of(problem, 1, 4, 2**26).edge
    assert not Chords(edge, 2).tilted(1, None, np.random.default_rng(0)).is_even
    assert Chords.of(problem, 1, 4, 1000) is None


@pytest.mark.parametrize(
    ("name", "size", "first"),
    [
        ("brunner-munzel", 40, (-52.4744706005, -7.45049076073, 0.00232504, 0.00034052)),
        ("anderson-darling", 30, (-1846.01791346, -305.973919434, 0.0022395, 0.00033117)),
    ],
)
def test_the_first_release_keeps_its_tilts(name, size, first):
    """The figures are that release's."""
    x, y = np.arange(size) * 7 % 31 + 9, np.arange(50) * 5 % 29
    problem, rng = problem_of(ep.two_sample, (x, y, name), {}), np.random.default_rng(3)
    (family,) = first_families_for(problem, 1.0, [Band.around(5, 0)], 2**26)
    tilt = family.tilted(300, family.tilted(200, None, rng), rng)
    figures = (
        tilt.identity()[0].sum(),
        tilt.draw(9, rng)[1].sum(),
        tilt.fit_seconds,
        tilt.seconds(9),
    )
    assert figures == pytest.approx(first, rel=1e-9)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", STUDENTISED)
def test_a_tail_is_empty_only_beyond_the_extreme(name, sign):
    problem = problem_of(ep.two_sample, (*SKEWED, name), {})
    most = (sign * problem.measure(every_arrangement(problem.layout))).max()
    assert not Chords.of(problem, sign, most, 2**26).is_empty
    assert most == math.inf or Chords.of(problem, sign, 1.01 * most, 2**26).is_empty


def test_a_mirror_image_beyond_the_other_tail_adds_nothing():
    x, y = np.arange(20) / 9 + 200, np.arange(100) ** 2 / 99
    result = adaptive(ep.two_sample, x, y, "welch", two_sided="distance")
    assert holds(result, 1 / math.comb(120, 20))
    assert width(result) < 0.3
