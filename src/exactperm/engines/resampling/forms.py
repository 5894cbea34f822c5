"""The shapes of statistic that the adaptive sampler can update in a few operations an exchange.

A measure may have a method `form()` that returns one of these, or `None`. The form's value must be
a × measure + b, for some a > 0, up to rounding. The sampler checks that on a few arrangements, and
calls the measure itself if it fails; the measure always decides what equals the observed value.

`scores` and `levels` have a row for each pooled observation, and `weights` one for each group of
the layout. Scores may be floats or whole numbers of any width. Levels number the distinct values
upward from 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeAlias

import numpy as np

from exactperm.arrays import Array, Floats, Ints
from exactperm.engines.layout import Layout


@dataclass(frozen=True, eq=False)
class LinearForm:
    """Σ weights[g] × T[g], where T[g] is group g's total of the scores."""

    scores: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class BetweenGroupsForm:
    """Σ (T[g] − E T[g])² / n[g], where n[g] is the group's size."""

    scores: Array


@dataclass(frozen=True, eq=False)
class QuadraticForm:
    """Σ (S[j] − E S[j])² over the columns j, where S[j] is `LinearForm` on column j of each array.

    One column of scores may stand for all. For (T − E T)′ M (T − E T), weights × weights′ is M.
    With strata, the expectations may be those within them or those of the pooled data.
    """

    scores: Array
    weights: Array

    def in_floats(self) -> tuple[Floats, Floats]:
        """The scores and the weights, each with a column for every sum."""
        weights = np.asarray(self.weights, dtype=np.float64)
        if self.scores.size == len(self.scores):
            return np.tile(standardised(self.scores.ravel())[:, None], weights.shape[1]), weights
        return np.asarray(self.scores, dtype=np.float64), weights


@dataclass(frozen=True, eq=False)
class WelchForm:
    """Welch's t between two groups."""

    scores: Array


@dataclass(frozen=True, eq=False)
class CellForm:
    """Σ terms[starts[i, j] + n[i, j]] over the tables n with the margins of the observed `table`.

    This form must be the measure itself, and the layout must have no strata. The sampler moves the
    table and never calls the measure, so the cost does not grow with the counts.
    """

    table: Ints
    terms: Ints
    starts: Ints


@dataclass(frozen=True, eq=False)
class ConcordanceForm:
    """Kendall's S between the groups' order and the levels; Jonckheere's statistic too.

    `group_levels` orders the groups, with ties, where their own order will not do. The measure must
    be S plus a constant.
    """

    levels: Ints
    group_levels: Ints | None = None


@dataclass(frozen=True, eq=False)
class AndersonDarlingForm:
    """The mid-rank statistic of Scholz and Stephens (1987), for any number of groups."""

    levels: Ints


@dataclass(frozen=True, eq=False)
class CramerVonMisesForm:
    """Anderson's (1962) formula in mid-ranks, for two groups."""

    levels: Ints


@dataclass(frozen=True, eq=False)
class KolmogorovForm:
    """m n × the widest gap between two distribution functions. It must be the measure itself."""

    levels: Ints


@dataclass(frozen=True, eq=False)
class BrunnerMunzelForm:
    """Brunner and Munzel's statistic, positive where the first group is the larger."""

    levels: Ints


@dataclass(frozen=True, eq=False)
class MedianForm:
    """The first group's median less the second's. `centre` finds the mean without strata."""

    scores: Array
    centre: Callable[[], Fraction]


Form: TypeAlias = (
    LinearForm
    | BetweenGroupsForm
    | QuadraticForm
    | WelchForm
    | CellForm
    | ConcordanceForm
    | AndersonDarlingForm
    | CramerVonMisesForm
    | KolmogorovForm
    | BrunnerMunzelForm
    | MedianForm
)


def form_of(measure: object) -> Form | None:
    describe = getattr(measure, "form", None)
    form: Form | None = describe() if callable(describe) else None
    return form


def standardised(numbers: Array) -> Floats:
    """Floats of mean 0 and range 1, from numbers of any size and origin."""
    if numbers.dtype.kind != "f" and int(numbers.max()) - int(numbers.min()) >= 2**63:
        numbers = numbers.astype(object)
    gaps = numbers - numbers.min()
    floats = np.asarray(gaps / (gaps.max() or 1), dtype=np.float64)
    return np.asarray(floats - floats.mean())


def stratum_means(scores: Floats, layout: Layout) -> Floats:
    """The mean of the score at each place."""
    if layout.strata is None:
        return np.full(layout.size, scores.mean())
    means = np.bincount(layout.strata, scores) / np.bincount(layout.strata)
    return np.asarray(means[layout.strata])


def group_contrasts(layout: Layout) -> Floats:
    """The weights with which a `BetweenGroupsForm` is a `QuadraticForm`."""
    roots = np.sqrt(layout.sizes)[:, None]
    return np.asarray(np.linalg.qr(roots, "complete")[0][:, 1:] / roots)


def midpoints(levels: Ints) -> Floats:
    """For each level, the number of values below it plus half of those at it."""
    ties = np.bincount(levels)
    return np.asarray(ties.cumsum() - ties / 2)
