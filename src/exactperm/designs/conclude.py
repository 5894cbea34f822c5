"""From a test's pooled data to its result: ask the engines, pick the tail, wrap it."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from exactperm.designs.options import Options
from exactperm.engines.probability import Probability, Tail, Tails, exp_fraction, log_fraction
from exactperm.engines.solving import solve
from exactperm.errors import warn
from exactperm.execution.bar import bar_shown
from exactperm.execution.runner import Runner
from exactperm.results.basis import Basis
from exactperm.results.description import Chances, Description
from exactperm.results.result import Result
from exactperm.statistics.approximation import Approximation
from exactperm.statistics.entry import Evaluated
from exactperm.statistics.pool import Pool

SMALLEST = math.ulp(0.0)
# A count is given while it is short enough to print.
_MOST_COUNTED = 2**128


@dataclass(frozen=True, eq=False)
class Trial:
    """One test, ready to run. `pool` is `None` where a missing value is to propagate."""

    options: Options
    pool: Pool | None
    sizes: tuple[int, ...]
    labels: tuple[str, ...]
    notes: tuple[str, ...] = ()


def conclude(trial: Trial, runner: Runner | None = None) -> Result:
    """`runner` is that of a larger call, of which this test is a part."""
    options, pool = trial.options, trial.pool
    if pool is None:
        return _not_a_number(trial)
    with bar_shown(options.execution):
        evaluated = options.entry.evaluate(pool)
        basis = Basis.of(options.entry, pool, evaluated, options.request, options.execution)
        result = _wrap(trial, basis, _tails(evaluated, pool, options, runner))
    if options.method == "auto":
        _warn_if_weak(result, options)
    return result


def chosen_tail(tails: Tails, options: Options) -> Tail:
    """The tail that the alternative and the two-sided rule make the p-value."""
    less, greater = directed(tails, options)
    if options.entry.words is None:
        return tails.upper
    if options.alternative != "two-sided":
        return less if options.alternative == "less" else greater
    if options.two_sided == "distance" and tails.distant:
        return tails.distant
    smaller = less if less.inclusive.value <= greater.inclusive.value else greater
    return Tail(smaller.inclusive + smaller.inclusive, smaller.strict + smaller.strict)


def directed(tails: Tails, options: Options) -> tuple[Tail, Tail]:
    """The tails for "less" and for "greater"."""
    return (tails.upper, tails.lower) if options.entry.flipped else (tails.lower, tails.upper)


def _tails(evaluated: Evaluated, pool: Pool, options: Options, runner: Runner | None) -> Tails:
    if options.method == "asymptotic":
        if evaluated.approximation is None:
            raise ValueError(
                f"method='asymptotic' does not apply to {options.entry.name!r}, which has no "
                "large-sample law for these data; use method='auto' or 'monte-carlo'."
            )
        return _large_sample(evaluated.approximation)
    if runner:
        return solve(evaluated.problem, options.request, runner)

    def identity() -> tuple[Any, ...]:
        data = pool.values, pool.layout.sizes, pool.layout.strata, pool.events, pool.zeros
        return *options.identity(), *data, evaluated.problem.measure.identity()

    with Runner(options.execution, identity) as runner:
        return solve(evaluated.problem, options.request, runner)


def _large_sample(approximation: Approximation) -> Tails:
    def tail(log: float) -> Tail:
        # Far beyond any p-value that a finite sample can have, and no longer worth holding.
        value = exp_fraction(max(log, -2e7))
        chance = Probability(value, Fraction(0), Fraction(1), "asymptotic")
        return Tail(chance, chance)

    return Tails("asymptotic", tail(approximation.log_lower), tail(approximation.log_upper))


def _log_asymptotic(approximation: Approximation | None, options: Options) -> float | None:
    if approximation is None:
        return None
    less, greater = approximation.log_lower, approximation.log_upper
    if options.entry.words is None:
        return greater
    if options.alternative == "two-sided":
        return min(min(less, greater) + math.log(2), 0.0)
    return less if (options.alternative == "less") != options.entry.flipped else greater


def _mid_p(tails: Tails, chosen: Tail, options: Options) -> float:
    def middle(tail: Tail) -> float:
        return float((tail.inclusive.value + tail.strict.value) / 2)

    request = options.request
    if options.alternative == "two-sided" and options.entry.words and not request.distance:
        return min(2 * min(middle(tails.lower), middle(tails.upper)), 1.0)
    return middle(chosen)


def _wrap(trial: Trial, basis: Basis, tails: Tails) -> Result:
    options, approximation = trial.options, basis.evaluated.approximation
    chosen = chosen_tail(tails, options)
    chance, layout = chosen.inclusive, basis.evaluated.problem.layout
    less, greater = (tail.inclusive for tail in directed(tails, options))
    log_asymptotic = _log_asymptotic(approximation, options)
    is_counted = chance.counted and layout.has_fewer_than(_MOST_COUNTED)
    pvalue = _as_pvalue(chance.value)
    description = _describe(
        trial,
        law=approximation and approximation.law,
        estimand=basis.estimand,
        draws=tails.draws,
        chances=Chances(chance, less, greater, log_asymptotic),
    )
    return Result(
        statistic=basis.evaluated.value,
        pvalue=pvalue,
        pvalue_less=_as_pvalue(less.value),
        pvalue_greater=_as_pvalue(greater.value),
        midp=max(_mid_p(tails, chosen, options), SMALLEST),
        log_pvalue=log_fraction(chance.value),
        guarantee=chance.guarantee,
        bounds=(pvalue, pvalue) if chance.guarantee == "exact" else _outward(chance),
        engine=tails.engine,
        count=int(chance.value * layout.total) if is_counted else None,
        z=approximation.z if approximation else None,
        pvalue_asymptotic=None if log_asymptotic is None else _as_pvalue(math.exp(log_asymptotic)),
        _description=description,
        _layout=layout,
        _basis=basis,
        **_what_was_done(trial),
    )


def _not_a_number(trial: Trial) -> Result:
    numbers = "statistic pvalue pvalue_less pvalue_greater midp log_pvalue z pvalue_asymptotic"
    unknown: dict[str, Any] = dict.fromkeys(numbers.split(), math.nan)
    return Result(
        guarantee="exact",
        bounds=(math.nan, math.nan),
        engine="none",
        count=None,
        _description=_describe(trial),
        **unknown,
        **_what_was_done(trial),
    )


def _what_was_done(trial: Trial) -> dict[str, Any]:
    options = trial.options
    return {
        "sizes": trial.sizes,
        "ties": options.tie_rule,
        "alternative": options.alternative,
        "two_sided": options.two_sided,
    }


def _describe(trial: Trial, **found: Any) -> Description:
    entry, pool = trial.options.entry, trial.pool
    if pool and entry.design == "two_sample" and pool.layout.strata is not None:
        found["strata"] = len(pool.layout.table)
    if pool and (entry.design, entry.name) == ("paired", "wilcoxon"):
        found["zeros"] = pool.zeros
    named = entry.name, entry.title, entry.design, trial.labels, entry.words, entry.flipped
    return Description(*named, notes=trial.notes, **found)


def _as_pvalue(value: Fraction | float) -> float:
    return min(max(float(value), SMALLEST), 1.0)


def _outward(chance: Probability) -> tuple[float, float]:
    low, high = float(chance.low), float(chance.high)
    return (
        math.nextafter(low, 0) if low > chance.low else low,
        math.nextafter(high, 1) if high < chance.high else high,
    )


def _warn_if_weak(result: Result, options: Options) -> None:
    chances = result._description.chances
    if result.guarantee == "sampled":
        warn(
            f"An exact answer is beyond a few seconds' work, so {result._description.draws:,} "
            "arrangements were sampled. Use method='exact' to insist on one, or "
            "method='monte-carlo' to sample without this warning."
        )
    elif chances and result.guarantee == "bounded" and chances.pvalue.width > options.rtol:
        warn(
            f"The proven bounds have a relative width of {chances.pvalue.width:.2g}; "
            f"rtol={options.rtol:g} is beyond a few seconds' work."
        )
