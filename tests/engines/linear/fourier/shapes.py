"""Seeded sums of the awkward kinds, and the checks that answers must pass."""

import math
from fractions import Fraction

import numpy as np
from scipy.special import ndtri

from exactperm.engines.layout import Layout
from exactperm.engines.linear.question import Question, Stratum, Sum, reduce_scores
from exactperm.execution.runner import Runner
from tests.naive import picking


def doubled_ranks(values):
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (2 * np.cumsum(counts) - counts + 1)[places]


def squares(size):
    return (2 * np.arange(size) + 1 - size) ** 2


def rounded_normal(rng, size):
    return doubled_ranks(rng.normal(size=size).round(1))


def levels(rng, size):
    count = rng.integers(2, 8)
    return doubled_ranks(rng.choice(count, size, p=rng.dirichlet(np.full(count, 2))))


def single_tie(rng, size):
    values = np.arange(size)
    values[rng.integers(1, size)] -= 1
    return doubled_ranks(values)


def ansari_bradley(rng, size):
    ranks = rounded_normal(rng, size)
    return np.minimum(ranks, 2 * size + 2 - ranks)


GRID_SCORES = {
    "untied": lambda rng, size: np.arange(size),
    "single tie": single_tie,
    "rounded": rounded_normal,
    "few levels": levels,
    "mostly zeros": lambda rng, size: doubled_ranks(
        rng.normal(size=size) * (np.arange(size) % rng.integers(4, 20) == 0)
    ),
    "squares": lambda rng, size: squares(size) // 8,
    "ansari-bradley": ansari_bradley,
    "skewed": lambda rng, size: (3 * rng.lognormal(0, 1.5, size)).astype(np.int64),
    "outlier": lambda rng, size: np.append(rng.integers(0, 20, size - 1), rng.integers(99, 9999)),
    "nearly a lattice": lambda rng, size: 6 * rng.integers(0, 30, size) + (np.arange(size) < 2),
}


def fixed_point(scores):
    return np.rint(scores / np.abs(scores).max() * 2.0**59 / len(scores)).astype(np.int64)


def normal_scores(size):
    return ndtri(np.arange(1, size + 1) / (size + 1))


REAL_SCORES = {
    "savage": lambda rng, size: fixed_point(np.cumsum(1 / np.arange(size, 0, -1))),
    "van der waerden": lambda rng, size: fixed_point(normal_scores(size)),
    "klotz": lambda rng, size: fixed_point(normal_scores(size) ** 2),
    "raw": lambda rng, size: fixed_point(rng.normal(size=size)),
}


def tossing(scores):
    return Sum((Stratum(*np.unique(scores[scores > 0], return_counts=True), None),))


def stratified(rng, scores, strata):
    size = len(scores)
    layout = Layout((size // 2, size - size // 2), rng.permutation(np.arange(size) % strata))
    return reduce_scores(scores, layout).sum


def random_design(rng, scores):
    """One stratum, a few strata, tiny strata mixed with pairs, or coins alone."""
    size, kind = len(scores), rng.integers(5)
    if kind < 2:
        return picking(scores, int(rng.integers(size // 4, 3 * size // 4)))
    if kind == 4:
        return tossing(scores)
    return stratified(rng, scores, rng.integers(2, 5) if kind == 2 else int(size / 2.6))


def question_at(null, z, rtol=1e-3):
    """The cuts t − 1 and t, with t as near to z deviations from the mean as they can be."""
    cut = int(null.mean + Fraction(z * math.sqrt(null.variance)))
    cut = min(max(cut, null.least + 1), null.most - 1)
    return Question(null, (cut - 1, cut), rtol)


def random_question(rng, null):
    """Near the mean, in either tail, or next to the least sum."""
    if rng.random() < 0.2:
        cut = min(null.least + int(rng.integers(5)), null.most - 2)
        return Question(null, (cut, cut + 1))
    return question_at(null, rng.choice([rng.normal(), -rng.uniform(2, 9), 3]))


def ask(engine, question):
    return engine.offer(question).run(Runner())


def assert_hold(answers, truths, slack=Fraction(0)):
    """`slack` is the relative error of the truths themselves."""
    for answer, truth in zip(answers, truths, strict=True):
        truth = getattr(truth, "value", truth)
        room = slack + (Fraction(2, 10**11) if answer.guarantee == "exact" else 0)
        assert answer.low * (1 - room) <= truth <= answer.high * (1 + room)


def assert_exact(answers, truths, slack=Fraction(0)):
    assert all(answer.guarantee == "exact" for answer in answers)
    assert_hold(answers, truths, slack)
