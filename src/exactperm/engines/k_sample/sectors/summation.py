"""Evaluate the terms with the greatest bounds, of all the sectors together, and bound the rest."""

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.k_sample.sectors.planning import Plan
from exactperm.engines.k_sample.sectors.series import TOO_ROUGH, Budget, Series
from exactperm.engines.k_sample.sectors.transform import Transform
from exactperm.engines.k_sample.tail_counts import pieces_for
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

# The share of the time after which the sum is known well enough to foresee the width.
_TRIAL = 0.1


def add_up(plan: Plan, error: float, budget: Budget, runner: Runner) -> tuple[float, float, float]:
    """The chances of the larger and the smaller region, and their error, with this much more."""
    error += sum(series.error for series in plan.series)
    each = max(budget.rtol / 100, error / 20) / len(plan.series)
    transforms = [Transform(s.tilt, each / max(s.sizes.sum(), 100 * each)) for s in plan.series]
    owners, terms, costs, rests = _queue(plan.series, transforms)
    seconds = max(budget.seconds - plan.spent, budget.seconds / 3)
    trial, most = np.searchsorted(costs, [_TRIAL * seconds, seconds]).tolist()
    sums, guess, done = np.zeros(2), 1.0, 0
    while True:
        if plan.blur + 2 * (error + rests[most]) / guess > budget.widest * (1 if done else 2):
            raise TooLargeError(TOO_ROUGH)
        needed = int((rests > max(guess * budget.rtol / 12, error / 8)).sum())
        if (count := min(needed, most if done else trial)) <= done:
            return float(sums[0]), float(sums[1]), error + float(rests[done])
        for owner, pair in enumerate(zip(plan.series, transforms, strict=True)):
            if len(some := terms[done:count][owners[done:count] == owner]):
                part, doubt = _evaluate(*pair, some, runner)
                sums, error = sums + part, error + doubt
        done, guess = count, max(float(sums[0] + min(rests[count], 1)), 1e-9)


def _queue(series: list[Series], transforms: list[Transform]) -> tuple[Ints, Ints, Floats, Floats]:
    """Each term's series and its place there; the cost up to it; and the bounds from it on."""
    prices = [np.full(len(one.bounds), one.seconds) for one in series]
    for one, transform, price in zip(series, transforms, prices, strict=True):
        order = np.argsort(-one.bounds, kind="stable")
        price[order[one.distinct(order)[1]]] += transform.seconds
    bounds = np.concatenate([one.bounds for one in series])
    order = np.argsort(-bounds, kind="stable")
    owners = np.arange(len(series)).repeat([len(price) for price in prices])
    terms = np.concatenate([np.arange(len(price)) for price in prices])
    rests = np.append(bounds[order][::-1].cumsum()[::-1], 0)
    return owners[order], terms[order], np.concatenate(prices)[order].cumsum(), rests


def _evaluate(
    series: Series, transform: Transform, terms: Ints, runner: Runner
) -> tuple[Floats, float]:
    """These terms' sum for each region, and its error."""
    frequencies, _, places = series.distinct(terms)
    seconds = len(frequencies) * transform.seconds
    pieces = np.array_split(frequencies * series.step, min(pieces_for(seconds), len(frequencies)))
    found = runner.spread(transform.values, pieces, seconds)
    values, errors = (np.concatenate(parts)[places] for parts in zip(*found, strict=True))
    seconds = len(terms) * series.seconds
    found = runner.spread(series.coefficients, np.array_split(terms, pieces_for(seconds)), seconds)
    coefficients, doubts = (np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True))
    sizes = np.abs(coefficients).max(axis=0)
    error = sizes @ (errors + 1e-14 * np.abs(values)) + doubts @ (np.abs(values) + errors)
    return (coefficients * values).real.sum(axis=1), float(error)
