"""Equivalence, by two one-sided tests."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.designs.catalogue import configured
from exactperm.designs.docstrings import documented
from exactperm.designs.paired import Paired
from exactperm.designs.shifting import as_shift
from exactperm.designs.two_sample import TwoSample
from exactperm.engines.planner import Method
from exactperm.engines.probability import Probability, weakest
from exactperm.execution.runner import Runner
from exactperm.execution.settings import Execution
from exactperm.inference.options import NanPolicy
from exactperm.inference.pvalues import float_bounds
from exactperm.results.conclude import conclude
from exactperm.results.description import PValues
from exactperm.results.result import Result
from exactperm.samples.fixed_point import to_float
from exactperm.samples.intake import as_sample
from exactperm.statistics.entry import LOCATION
from exactperm.statistics.pool import Ties, Zeros


@documented
def equivalence(
    x: Any,
    y: Any,
    margin: Any,
    statistic: str | Callable[..., Any] = "wilcoxon",
    *,
    paired: bool = False,
    strata: tuple[Any, Any] | None = None,
    zeros: Zeros = "drop",
    ties: Ties | None = None,
    method: Method = "auto",
    rtol: float = 1e-3,
    n_resamples: int = 99_999,
    rng: Any = None,
    nan_policy: NanPolicy = "raise",
    digits: int | None = None,
    execution: Execution | None = None,
) -> Result:
    """Permutation test that the shift of x against y lies within a margin.

    The null hypothesis is that the shift is at or beyond an end of the margin. A small p-value is
    evidence that it lies between them.

    Parameters
    ----------
    x, y
        The samples. With `paired`, y may be `None` for a sample of differences.
    margin
        A positive number d for the margin from −d to d, or a pair `(low, high)`.
    statistic
        A statistic for location, as in `two_sample` or `paired`.
    paired
        Whether x and y are pairs, matched by position.
    strata, zeros
        As in `two_sample` and in `paired`.
    {options}

    {outcome}

    Notes
    -----
    `pvalue_greater` tests `mu=low` against a greater shift, and `pvalue_less` tests `mu=high`
    against a smaller one. `pvalue` is the larger of the two, and `statistic`, `alternative` and
    `distribution` are those of its test. Equivalence at 5% goes with the 90% interval, which the
    report shows.

    References
    ----------
    Schuirmann, D. J. (1987). Journal of Pharmacokinetics and Biopharmaceutics 15, 657-680.

    Examples
    --------
    Darwin's maize (Fisher 1935), in eighths of an inch. The gain is shown to be under 6 inches:

    >>> import exactperm as ep
    >>> gain = [49, -67, 8, 16, 6, 23, 28, 41, 14, 29, 56, 24, 75, 60, -48]
    >>> result = ep.equivalence(gain, None, 48, paired=True)
    >>> result.pvalue == ep.paired(gain, mu=48, alternative="less").pvalue < 0.01
    True
    """
    arguments = {**locals(), "events": None}
    low, high = _ends(margin)
    if paired and strata is not None:
        raise ValueError("strata does not apply to pairs; leave it out.")
    given = {"x": x} if paired and y is None else {"x": x, "y": y}
    samples = [as_sample(data, name) for name, data in given.items()]
    tests = [
        configured(Paired if paired else TwoSample, arguments | {"mu": mu, "alternative": side})
        for mu, side in ((low, "greater"), (high, "less"))
    ]
    entry = tests[0].options.entry
    if entry.words != LOCATION and not entry.function:
        raise ValueError(f"{entry.name!r} does not test a shift; use such as 'wilcoxon' or 'mean'.")
    if samples[0].categories is not None:
        raise TypeError("A margin does not apply to ordered categories; pass numbers.")
    trials = [test.trial(samples) for test in tests]

    def identity() -> tuple[Any, ...]:
        pools = (trial.pool for trial in trials if trial.pool)
        data = [(pool.values, pool.layout.sizes, pool.layout.strata, pool.zeros) for pool in pools]
        return "equivalence", *tests[0].options.identity(), data

    with Runner(execution, identity) as runner:
        above, below = (conclude(trial, runner) for trial in trials)
    return _larger(above, below, (to_float(low), to_float(high)))


def _ends(margin: Any) -> tuple[Fraction, Fraction]:
    if isinstance(margin, str) or not isinstance(margin, Sequence | np.ndarray):
        high = as_shift(margin, "margin")
        low = -high
    elif np.shape(margin) == (2,):
        low, high = (as_shift(end, "Each end of margin") for end in margin)
    else:
        raise ValueError(f"margin must be one number or a pair (low, high), not {margin!r:.60}.")
    if low >= high:
        raise ValueError(f"margin must be positive, or a pair with low < high; not {margin!r}.")
    return low, high


def _larger(above: Result, below: Result, margin: tuple[float, float]) -> Result:
    """The result with the larger p-value, whose bounds allow that the other's may be larger yet."""
    first, other = (above, below) if above.log_pvalue >= below.log_pvalue else (below, above)
    about = replace(first._description, margin=margin)
    if math.isnan(first.pvalue):
        return replace(first, _description=about)
    known = [result._description.chances for result in (first, other, below, above)]
    assert all(known)
    chance, rival, less, greater = (chances.pvalue for chances in known if chances)
    if rival.high > chance.low and rival.guarantee != "exact":
        low, high = max(chance.low, rival.low), max(chance.high, rival.high)
        guarantee = weakest((chance.guarantee, rival.guarantee))
        chance = Probability.between(low, chance.value, high, guarantee)
    logs = [c.log_asymptotic for c in known if c and c.log_asymptotic is not None]
    approximate = max((above, below), key=lambda result: result.pvalue_asymptotic or 0)
    chances = PValues(chance, less, greater, max(logs, default=None))
    return replace(
        first,
        pvalue_less=below.pvalue,
        pvalue_greater=above.pvalue,
        midp=max(above.midp, below.midp),
        guarantee=chance.guarantee,
        bounds=float_bounds(chance),
        count=first.count if chance.guarantee == "exact" else None,
        z=approximate.z,
        pvalue_asymptotic=approximate.pvalue_asymptotic,
        _description=replace(about, chances=chances, draws=about.draws or other._description.draws),
    )
