"""From a test's pooled data to its result: ask the engines, pick the tail, wrap it."""

import math
from fractions import Fraction
from functools import partial
from typing import Any

from exactperm.engines.methods import solve
from exactperm.engines.probability import (
    ALWAYS,
    Probability,
    Side,
    Tail,
    Tails,
    exp_fraction,
    log_fraction,
)
from exactperm.engines.resampling.width import ONLY_A_BOUND, wanted_width
from exactperm.errors import warn
from exactperm.execution.progress import bar_shown
from exactperm.execution.runner import Runner
from exactperm.inference.design import Trial
from exactperm.inference.options import Options
from exactperm.inference.pvalues import as_float, directed, float_bounds, from_tails, log_from_tails
from exactperm.results.basis import Basis
from exactperm.results.description import Description, PValues
from exactperm.results.result import Result
from exactperm.statistics.approximation import Approximation
from exactperm.statistics.entry import Evaluated
from exactperm.statistics.pool import Pool

# A count is given while it is short enough to print.
_MOST_COUNTED = 2**128


def conclude(trial: Trial, runner: Runner | None = None) -> Result:
    """`runner` is that of a larger call, of which this test is a part."""
    options, pool = trial.options, trial.pool
    if pool is None:
        return _not_a_number(trial)
    with bar_shown(options.execution):
        evaluated = options.entry.evaluate(pool)
        basis = Basis.of(trial.design, pool, evaluated)
        result = _wrap(trial, basis, _tails(evaluated, pool, options, runner))
    if options.method in ("auto", "adaptive"):
        _warn_if_weak(result, options)
    return result


def _tails(evaluated: Evaluated, pool: Pool, options: Options, runner: Runner | None) -> Tails:
    if options.method == "asymptotic":
        if evaluated.approximation is None:
            raise ValueError(
                f"method='asymptotic' does not apply to {options.entry.name!r}, which has no "
                "large-sample law for these data; use method='auto' or 'monte-carlo'."
            )
        return _large_sample(evaluated.approximation)
    answer = partial(solve, evaluated.problem, options.request, only=_only_tail(options))
    if runner:
        return answer(runner)

    def identity() -> tuple[Any, ...]:
        data = pool.values, pool.layout.sizes, pool.layout.strata, pool.events, pool.zeros
        return *options.identity(), *data, evaluated.problem.measure.identity()

    with Runner(options.execution, identity) as runner:
        return answer(runner)


def _only_tail(options: Options) -> Side | None:
    """An omnibus test has one tail, and a narrow `rtol` is too dear to spend on the wrong one."""
    is_narrow = options.rtol < Options.rtol and options.alternative != "two-sided"
    return options.side if is_narrow or options.entry.words is None else None


def _large_sample(approximation: Approximation) -> Tails:
    def tail(log: float) -> Tail:
        # Far beyond any p-value that a finite sample can have, and no longer worth holding.
        value = exp_fraction(max(log, -2e7))
        chance = Probability(value, Fraction(0), Fraction(1), "asymptotic")
        return Tail(chance, chance)

    return Tails("asymptotic", tail(approximation.log_lower), tail(approximation.log_upper))


def _middle(tail: Tail) -> float:
    (a, b), (c, d) = tail.inclusive.value.as_integer_ratio(), tail.strict.value.as_integer_ratio()
    return (a * d + c * b) / (2 * b * d)


def _pvalues(
    tails: Tails, side: Side, flipped: bool
) -> tuple[tuple[Probability, Probability, Probability], dict[str, Any]]:
    """The p-value with those for "less" and "greater", and the result's fields that follow."""
    lower, upper, distant = tails.lower.inclusive, tails.upper.inclusive, tails.distant
    chance = from_tails(side, lower, upper, distant.inclusive if distant else None, ALWAYS)
    middles = _middle(tails.lower), _middle(tails.upper), _middle(distant) if distant else None
    less, greater = directed(lower, upper, flipped)
    return (chance, less, greater), {
        "pvalue": as_float(chance.value),
        "pvalue_less": as_float(less.value),
        "pvalue_greater": as_float(greater.value),
        "midp": as_float(from_tails(side, *middles)),
        "log_pvalue": log_fraction(chance.value),
        "guarantee": chance.guarantee,
        "bounds": float_bounds(chance),
        "engine": tails.engine,
    }


def _wrap(trial: Trial, basis: Basis, tails: Tails) -> Result:
    options, approximation = trial.options, basis.evaluated.approximation
    side, layout = options.side, basis.evaluated.problem.layout
    if (asked := (side, options.entry.flipped)) not in tails.derived:
        tails.derived[asked] = _pvalues(tails, *asked)
    (chance, less, greater), fields = tails.derived[asked]
    log_asymptotic = None
    if approximation:
        log_asymptotic = log_from_tails(side, approximation.log_lower, approximation.log_upper)
    is_counted = chance.counted and layout.has_fewer_than(_MOST_COUNTED)
    top, bottom = chance.value.as_integer_ratio()
    description = Description.of(
        trial,
        law=approximation and approximation.law,
        estimand=basis.estimand,
        draws=tails.draws,
        chances=PValues(chance, less, greater, log_asymptotic),
    )
    return Result(
        statistic=basis.evaluated.value,
        count=layout.total * top // bottom if is_counted else None,
        z=approximation.z if approximation else None,
        pvalue_asymptotic=None if log_asymptotic is None else as_float(math.exp(log_asymptotic)),
        _description=description,
        _layout=layout,
        _basis=basis,
        **fields,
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
        _description=Description.of(trial),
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


def _warn_of_sample(chance: Probability, draws: int, options: Options) -> None:
    wanted = wanted_width(chance.value, options.rtol)
    width = f"99% interval has a relative width of {chance.width:.2g}"
    if chance.width > ONLY_A_BOUND:
        width += ", so take its upper end as a bound on the p-value"
    if options.method == "adaptive":
        if chance.width > wanted:
            warn(f"The sampler could not reach a width of {wanted:g} here: the {width}.")
        return
    remedy = (
        "sample until it is narrower" if chance.width > wanted else "sample without this warning"
    )
    warn(
        f"An exact answer is beyond a few seconds' work, so {draws:,} arrangements were sampled; "
        f"the {width}. Use method='exact' to insist on one, or method='adaptive' to {remedy}."
    )


def _warn_if_weak(result: Result, options: Options) -> None:
    chances = result._description.chances
    if chances and result.guarantee == "sampled":
        _warn_of_sample(chances.pvalue, result._description.draws or 0, options)
    elif chances and result.guarantee == "bounded" and chances.pvalue.width > options.rtol:
        warn(
            f"The proven bounds have a relative width of {chances.pvalue.width:.2g}; "
            f"rtol={options.rtol:g} is beyond a few seconds' work."
        )
