"""Evaluate the terms with the greatest bounds, of all the sectors together, and bound the rest."""

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.engines.k_sample.sectors.planning import Plan
from exactperm.engines.k_sample.sectors.series import TOO_ROUGH, Budget, Series
from exactperm.engines.k_sample.sectors.transform import PooledTransform, Transform, transform_for
from exactperm.engines.k_sample.tail_counts import pieces_for
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

# The share of the time after which the sum is known well enough to foresee the width.
_TRIAL = 0.1


def add_up(plan: Plan, error: float, budget: Budget, runner: Runner) -> tuple[float, float, float]:
    """The chances of the larger and the smaller region, and their error, with this much more."""
    error += sum(series.error for series in plan.series)
    owners, terms, rests = _queue(plan.series)
    needed = int((rests > max(budget.rtol / 30, error / 8)).sum()) + 1
    sizes = [s.sizes[terms[:needed][owners[:needed] == own]] for own, s in enumerate(plan.series)]
    # Under noise, the sizes overstate the coefficients several times.
    each = max(budget.rtol / (4 if plan.noise else 20), error / 10) / len(plan.series)
    transforms = [
        transform_for(series.tilt, each / max(some.sum(), 100 * each))
        for series, some in zip(plan.series, sizes, strict=True)
    ]
    costs = np.zeros(len(terms))
    for own, (series, transform) in enumerate(zip(plan.series, transforms, strict=True)):
        places = np.flatnonzero(owners == own)
        costs[places] = series.seconds
        costs[places[series.distinct(terms[places])[1]]] += transform.seconds
    seconds = max(budget.seconds - plan.spent, budget.seconds / 3)
    trial, most = np.searchsorted(costs.cumsum(), [_TRIAL * seconds, seconds]).tolist()
    sums, guess, done = np.zeros(2), 1.0, 0
    while True:
        if not budget.is_worth(
            (plan.blur + 2 * (error + rests[most]) / guess) / (1 if done else 2)
        ):
            raise TooLargeError(TOO_ROUGH)
        needed = int((rests > max(guess * budget.rtol / 12, error / 8)).sum())
        if (count := min(needed, most if done else trial)) <= done:
            return float(sums[0]), float(sums[1]), error + float(rests[done])
        for owner, pair in enumerate(zip(plan.series, transforms, strict=True)):
            if len(some := terms[done:count][owners[done:count] == owner]):
                part, doubt = _evaluate(*pair, some, runner)
                sums, error = sums + part, error + doubt
        done, guess = count, max(float(sums[0] + min(rests[count], 1)), 1e-9)


def _queue(series: list[Series]) -> tuple[Ints, Ints, Floats]:
    """By falling bounds: each term's series, its place there, and the bounds from it on."""
    bounds, counts = np.concatenate([s.bounds for s in series]), [len(s.bounds) for s in series]
    order = np.argsort(-bounds, kind="stable")
    owners = np.arange(len(series)).repeat(counts)
    terms = np.concatenate([np.arange(count) for count in counts])
    return owners[order], terms[order], np.append(bounds[order][::-1].cumsum()[::-1], 0)


def _evaluate(
    series: Series, transform: Transform | PooledTransform, terms: Ints, runner: Runner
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
    errors = sizes * (errors + 1e-14 * np.abs(values)) + doubts * (np.abs(values) + errors)
    # A value may be less sure than the term's bound, which then stands.
    is_surer = errors < series.bounds[terms]
    error = float(np.where(is_surer, errors, series.bounds[terms]).sum())
    return (coefficients * values)[:, is_surer].real.sum(axis=1), error
