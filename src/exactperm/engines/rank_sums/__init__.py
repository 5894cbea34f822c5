"""The tails of thousands of rank sums at once, each exact or within proven bounds.

A column of mostly equal values is split into a hypergeometric mixture of small problems. These,
and the other columns whole, go to three compiled engines in rounds of a growing budget. No answer
depends on the other columns. The proofs are in docs/algorithms/columns.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exactperm.arrays import Bools, Floats, Ints
from exactperm.engines.probability import EXACT_ERROR
from exactperm.engines.rank_sums.pieces import pieces
from exactperm.execution.backends import leave_if_abandoned
from exactperm.lazy import cached_property

# Keeps products of two sizes and a rank within int64, and the rounding of angles within its bound.
MOST_VALUES = 1_000_000
_ROUNDING = 2.0**-53
# Nanoseconds of counted work: a usual question for counting and for inversion, the multiples of
# it that each engine may spend in turn, and the most for one question and for one kernel's call.
_USUAL = ((8000.0, 150.0), (18_000.0, 500.0))  # To start, and for each level.
_ROUNDS = (
    *(("shift", 1), ("branch", 1.5), ("invert", 3), ("shift", 8), ("branch", 16), ("invert", 20)),
    *(
        (engine, multiple)
        for multiple in (80, 400, 6000)
        for engine in ("shift", "branch", "invert")
    ),
)
# With so few picks the transform has tall peaks, so counting may spend so many times as much.
_FEW_PICKS, _FOR_FEW_PICKS = 6, 4
# The rounds of a first try, and those for a column of many levels that may yet be split instead.
_FIRST_ROUNDS, _BRIEF_ROUNDS = _ROUNDS[:-3], _ROUNDS[:3]
_MOST_A_QUESTION, _MOST_A_CALL = 1e8, 3e8
# With more open terms than the first, a column is quicker whole; the second is the most that fit.
_FEW_TERMS, _MOST_TERMS = 4, 48
# A level's weight beside that work, which keeps the levels of one call within a few megabytes.
_A_LEVEL = 1000
Rounds = tuple[tuple[str, float], ...]


@dataclass(frozen=True, eq=False)
class Urns:
    """Urn j has the `levels` from `ends[j]` to `ends[j + 1]`, at least one.

    Row 0 has their doubled mid-ranks, ascending, and row 1 their counts.
    """

    levels: Ints
    ends: Ints

    @cached_property
    def sizes(self) -> Ints:
        return np.add.reduceat(self.levels[1, : self.ends[-1]], self.ends[:-1])

    @cached_property
    def cubes(self) -> Ints:
        """The sum of the counts' cubes, on which the variance depends."""
        counts = self.levels[1, : self.ends[-1]]
        return np.add.reduceat(counts * counts * counts, self.ends[:-1])

    @cached_property
    def commonest(self) -> Ints:
        """The level with the most ties."""
        end = int(self.ends[-1])
        keys = self.levels[1, :end] * end + np.arange(end)
        return np.maximum.reduceat(keys, self.ends[:-1]) % end


class Draws(NamedTuple):
    """Each asks whether `picks` items of an `urn` have a sum that, times `sign`, is at most `cut`.

    The items of level `without` take no part, unless it is −1.
    """

    urn: Ints
    without: Ints
    sign: Ints
    picks: Ints
    cut: Ints

    def at(self, places: Ints | Bools) -> "Draws":
        return Draws(*(array[places] for array in self))

    def table(self, urns: Urns) -> Ints:
        return np.column_stack([urns.ends[self.urn], urns.ends[self.urn + 1], *self[1:]])

    def halved(self, urns: Urns) -> "Draws":
        """The same events, by the items left over where those are fewer."""
        size, whole = self.items(urns)
        many = 2 * self.picks > size
        return self._replace(
            sign=np.where(many, -self.sign, self.sign),
            picks=np.where(many, size - self.picks, self.picks),
            cut=self.cut - many * self.sign * whole,
        )

    def lowered(self, urns: Urns) -> tuple["Draws", Bools]:
        """With each cut above the mean turned to ask for the other tail, and which those are."""
        size, whole = self.items(urns)
        high = self.cut * size > self.picks * self.sign * whole
        turn = 1 - 2 * high
        return self._replace(sign=self.sign * turn, cut=self.cut * turn), high

    def given(self, urns: Urns, outside: Ints) -> "Draws":
        """What is left to ask, if so many of the picks lie outside the level left out."""
        score = self.sign * urns.levels[0, self.without] * (self.without >= 0)
        return self._replace(picks=outside, cut=self.cut - (self.picks - outside) * score)

    def items(self, urns: Urns) -> tuple[Ints, Ints]:
        """Their number, and the sum of their scores."""
        size = urns.sizes[self.urn]
        score, count = urns.levels[:, self.without] * (self.without >= 0)
        return size - count, size * (size + 1) - count * score


class Chances(NamedTuple):
    """The chances of sums at most the cut and below it, and the most by which either is wrong.

    All three are in units of e^`log_scale`, and NaN where no answer was found.
    """

    log_scale: Floats
    inclusive: Floats
    strict: Floats
    error: Floats

    @property
    def relative_error(self) -> Floats:
        """Of the lower tail or of the upper one, whichever is the greater."""
        with np.errstate(all="ignore"):
            unit = np.exp(np.minimum(-self.log_scale, 700))
            least = np.minimum(self.inclusive, unit - self.strict)
            return np.where(self.error == 0, 0.0, self.error / np.maximum(least, 0))


def lower_tails(urns: Urns, draws: Draws, rtol: float) -> Chances:
    """Each draw's chances, with both tails bounded within `rtol`, or exact if that is 0."""
    draws = draws.halved(urns)
    error = min(rtol, 0.01) / 2 * 0.999 if rtol else EXACT_ERROR
    found = np.full((4, len(draws.urn)), np.nan)
    commonest = urns.commonest[draws.urn]
    size, tied, kinds = (
        urns.sizes[draws.urn],
        urns.levels[1, commonest],
        np.diff(urns.ends)[draws.urn],
    )
    is_tied, outside = 4 * tied >= size, draws.picks * (size - tied) / size
    # Whole, these would have a transform with many peaks, and too many levels for `branch`.
    is_lumpy = (kinds > 12) & (outside < 15)

    def keep(places: Ints, answers: Floats) -> None:
        is_good = Chances(*answers).relative_error <= error
        found[:, places[is_good]] = answers[:, is_good]

    # A second try is narrower, as the upper tail may be the smaller, and more patient.
    for aim, rounds in ((error, _FIRST_ROUNDS), (error / 4, _ROUNDS)):
        if len(places := np.flatnonzero(np.isnan(found[0]) & is_tied)):
            split = draws._replace(without=commonest).at(places)
            most_terms = np.where(is_lumpy[places] | (aim < error), _MOST_TERMS, _FEW_TERMS)
            keep(places, _mixtures(urns, split, aim, most_terms, rounds))
        is_brief = is_tied & (kinds > 64) & (aim == error)
        for chosen, own in ((is_brief, _BRIEF_ROUNDS), (~is_brief, rounds)):
            if len(places := np.flatnonzero(np.isnan(found[0]) & chosen)):
                allowed = np.tile([0.9 * aim, 0.0], (len(places), 1))
                keep(places, _in_scale(urns, draws.at(places), allowed, own))
    return Chances(*found)


def lower_counts(urns: Urns, draws: Draws) -> Floats:
    """The subsets with sums at most the cut, and below it, or NaN. There are under 2⁵³ in all."""
    draws = draws.halved(urns)
    size, commonest = urns.sizes[draws.urn], urns.commonest[draws.urn]
    tied = urns.levels[1, commonest]
    tied = np.where(4 * tied >= size, tied, 0)
    inside = np.arange(draws.picks.max() + 1)
    fits = (inside <= np.minimum(tied, draws.picks)[:, None]) & (
        inside >= (draws.picks - size + tied)[:, None]
    )
    owner, inside = np.nonzero(fits)
    terms = draws._replace(without=np.where(tied > 0, commonest, -1)).at(owner)
    terms, is_turned = terms.given(urns, terms.picks - inside).halved(urns).lowered(urns)
    counts = _solve(urns, terms, np.zeros((len(owner), 2)), _ROUNDS)[1:3]
    counts = np.where(
        is_turned, binomials((size - tied)[owner], terms.picks) - counts[::-1], counts
    )
    counts *= binomials(tied[owner], inside)
    return np.array([np.bincount(owner, row, len(size)) for row in counts])


def binomials(sizes: Ints, picks: Ints) -> Floats:
    """Exact under 2⁵³, and else infinite."""
    keys, places = np.unique(sizes * (MOST_VALUES + 1) + picks, return_inverse=True)
    return np.array([_binomial(*divmod(key, MOST_VALUES + 1)) for key in keys.tolist()])[places]


def _binomial(size: int, picks: int) -> float:
    ways = 1
    for k in range(min(picks, size - picks)):
        ways = ways * (size - k) // (k + 1)
        if ways >= 2**53:
            return np.inf
    return float(ways)


def _mixtures(urns: Urns, draws: Draws, error: float, most_terms: Ints, rounds: Rounds) -> Floats:
    """Rows as in `Chances`, by the number of picks outside the level left out."""
    from exactperm.kernels.rank_sum_counts import condition

    count, longest = len(draws.urn), int(urns.sizes.max())
    settled, weights = np.empty((count, 4)), np.empty((count, _MOST_TERMS + 1))
    terms = np.empty(weights.shape, dtype=np.int64)
    scratch = *_scratch(longest), np.empty((5, longest + 1))
    condition(urns.levels, draws.table(urns), error / 25, *scratch, settled, terms, weights)
    number, floor = terms[:, 0], weights[:, 0]
    settled[number > most_terms] = np.nan
    is_open = np.arange(_MOST_TERMS) < np.where(number > most_terms, 0, number)[:, None]
    owner, weight = np.nonzero(is_open)[0], weights[:, 1:][is_open]
    with np.errstate(over="ignore", under="ignore"):
        # The tail that is reported may be the upper one, which is seldom under a third.
        floor = np.minimum(floor, np.exp(-settled[:, 0]) / 3)
        absolute = np.minimum(0.5 * error * floor[owner] / (number[owner] * weight), 0.1)
        allowed = np.column_stack([np.full(len(owner), 0.35 * error), absolute])
        parts = _in_scale(urns, draws.at(owner).given(urns, terms[:, 1:][is_open]), allowed, rounds)
        # A common scale, which must not let the one term of a far tail underflow.
        logs = parts[0] + np.log(weight)
        top = np.log(np.maximum(settled[:, 1] + settled[:, 3], 1e-300))
        top[settled[:, 1] + settled[:, 3] == 0] = -np.inf
        np.fmax.at(top, owner, logs)
        top[np.isinf(top)] = 0
        shares = parts[1:] * np.exp(logs - top[owner])
        sums = settled.T[1:] * np.exp(np.minimum(-top, 700))
    sums += [np.bincount(owner, row, count) for row in shares]
    log_scale = settled[:, 0] + top
    values = np.minimum(draws.picks, urns.sizes[draws.urn] - urns.levels[1, draws.without])
    roundings = 8 * values + 8 * (np.abs(top) + np.abs(settled[:, 0])) + 4000
    sums[2] += (np.abs(sums[0]) + sums[2]) * roundings * _ROUNDING
    return np.vstack([log_scale, sums])


def _in_scale(urns: Urns, draws: Draws, allowed: Floats, rounds: Rounds) -> Floats:
    """Rows as in `Chances`, for any picks and cuts, in a scale near that of the answer."""
    draws, is_turned = draws.halved(urns).lowered(urns)
    found = _solve(urns, draws, allowed, rounds)
    size = np.abs(found[1]) + found[3]
    size[size == 0] = 1
    found[0] += np.log(size)
    found[1:] /= size
    found[3] += (np.abs(found[1]) + found[3]) * (4 * np.abs(found[0]) + 2000) * _ROUNDING
    with np.errstate(under="ignore"):
        inclusive, strict, error = found[1:, is_turned] * np.exp(found[0, is_turned])
    found[:, is_turned] = 0 * error, 1 - strict, 1 - inclusive, error + 4 * _ROUNDING
    return found


def _solve(urns: Urns, draws: Draws, allowed: Floats, rounds: Rounds) -> Floats:
    """The kernels' answers as rows. Picks are at most half, and cuts at most the mean."""
    from exactperm.engines.rank_sums.inversion import invert
    from exactperm.kernels.rank_sum_counts import MOST_BRANCHED_LEVELS, branch

    table, levels, longest = draws.table(urns), urns.levels, int(urns.sizes.max())
    found, shifting = np.full((len(table), 4), np.nan), np.full(len(table), np.nan)
    kinds, items = table[:, 1] - table[:, 0], draws.items(urns)[0]
    usual = [start + price * kinds for start, price in _USUAL]
    usual[0] *= np.where(draws.picks <= _FEW_PICKS, _FOR_FEW_PICKS, 1)
    suited = {
        "shift": True,
        # With few ties, so few levels are few items, which shifting counts quickly.
        "branch": (kinds <= MOST_BRANCHED_LEVELS) & (items > 2 * kinds),
        "invert": allowed[:, 0] > 10 * EXACT_ERROR,
    }
    for engine, multiple in rounds:
        if not (is_open := np.isnan(found[:, 0])).any():
            break
        budgets = np.minimum(usual[engine == "invert"] * multiple, _MOST_A_QUESTION)
        # Once shifting has named its price, it waits for that budget, and inversion gets no more.
        if engine == "shift":
            is_open &= ~(shifting > budgets)
        elif engine == "invert":
            budgets = np.fmin(budgets, shifting)
        waiting = np.flatnonzero(is_open & suited[engine])
        for rows in pieces(waiting, np.maximum(budgets, _A_LEVEL * kinds)[waiting], _MOST_A_CALL):
            leave_if_abandoned()
            asked, answers = (levels, table[rows], budgets[rows]), found[rows]
            if engine == "shift":
                shifting[rows] = _shifted(*asked, longest, answers)
            elif engine == "branch":
                branch(*asked, allowed[rows], *_scratch(longest), answers)
            else:
                answers = invert(*asked, allowed[rows])
            found[rows] = answers
    return found.T.copy()


def _shifted(levels: Ints, table: Ints, budgets: Floats, longest: int, answers: Floats) -> Floats:
    """Fills in the `answers` that are within budget, and gives the prices of the others."""
    from exactperm.kernels.rank_sum_counts import MOST_ENTRIES, shift

    prices, ends = np.full(len(table), np.nan), np.empty(longest, np.int64)
    counts = np.empty(MOST_ENTRIES + 4 * longest)  # With room for two picks.
    shift(levels, table, budgets, *_scratch(longest), counts, ends, prices, answers)
    return prices


def _scratch(longest: int) -> tuple[Ints, Ints]:
    """For a kernel's urn and running sums."""
    return np.empty((2, longest), np.int64), np.empty(longest + 1, np.int64)
