"""What each `method` does with a problem: its shortcut, else enumeration, else a sample."""

from dataclasses import replace

from exactperm.engines import planner
from exactperm.engines.linear.statistic import LinearStatistic
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import ALWAYS, NEVER, Side, Tail, Tails
from exactperm.engines.problem import Problem
from exactperm.errors import TooLargeError, warn
from exactperm.execution.runner import Runner
from exactperm.limits import AUTO_SECONDS, EXACT_SECONDS_PER_CORE

# So that "auto" gives the same answer to the same call, also when it has to sample.
AUTO_SEED = 20050501
# So few arrangements are visited sooner than a compiled shortcut is loaded.
_FEW = 5000
# Nobody who asked for "auto" expects to wait so long, so they are told before it starts.
_ANNOUNCED_SECONDS = 120
# Bounds this far apart, as a very low memory cap can leave them, say less than a sample does.
_VAGUE = 0.1
_WAYS_OUT = {
    "exact": "Use method='auto' for proven bounds or else a sample, or method='monte-carlo'.",
    "enumerate": "Use method='auto' or 'exact', which need not visit every arrangement, "
    "or method='monte-carlo'.",
}


def solve(
    problem: Problem,
    request: Request,
    runner: Runner,
    at: float | None = None,
    only: Side | None = None,
) -> Tails:
    """The tails at the observed value, or at the reported value `at`.

    Adaptive sampling pursues the smaller tail, unless `only` the lower or the upper is wanted.
    """
    if at is None and problem.layout.has_fewer_than(2):
        everything = Tail(ALWAYS, NEVER)
        return Tails("constant", everything, everything, everything)
    if request.method == "monte-carlo":
        return _sample(problem, request, runner)
    if request.method == "adaptive":
        return _adapt(problem, request, runner, only)
    try:
        tails = _without_sampling(problem, request, runner, at)
    except TooLargeError as error:
        if request.method != "auto":
            raise TooLargeError(f"{error} {_WAYS_OUT[request.method]}") from None
        if at is not None:
            raise
    else:
        chance = tails.lower.inclusive
        if at is not None or chance.guarantee == "exact":
            return tails
        if chance.high - chance.low <= max(_VAGUE, request.rtol):
            return tails
        if _may_adapt(problem, request, runner):
            return _adapt(problem, request, runner, only)
        return _sample_if_brief(problem, request, runner) or tails
    return _last_resort(problem, request, runner, only)


def seed_for_auto(request: Request) -> object:
    return AUTO_SEED if request.rng is None else request.rng


def _without_sampling(
    problem: Problem, request: Request, runner: Runner, at: float | None
) -> Tails:
    shortcut, refusal = problem.shortcut, None
    is_worthwhile = isinstance(shortcut, LinearStatistic) or not problem.layout.has_fewer_than(_FEW)
    if shortcut and is_worthwhile and request.method != "enumerate":
        try:
            return shortcut(request, runner, at)
        except planner.NoOfferError:
            pass
        except TooLargeError as error:
            refusal = error
    from exactperm.engines.resampling import enumeration

    offer = enumeration.offer(problem, request, at)
    if refusal and not planner.affordable(offer, request, runner):
        raise refusal
    return planner.run_cheapest([offer], request, runner)


def _may_adapt(problem: Problem, request: Request, runner: Runner) -> bool:
    """Whether "auto" samples adaptively. Plain draws that would cover the layout are exact."""
    is_plain = runner.plain_sampling or request.n_resamples != Request().n_resamples
    return not is_plain and not problem.layout.has_fewer_than(request.n_resamples + 2)


def _adapt(problem: Problem, request: Request, runner: Runner, only: Side | None) -> Tails:
    from exactperm.engines.resampling import adaptive

    if request.method == "auto":
        request = replace(request, rng=seed_for_auto(request))
    return adaptive.solve(problem, request, runner, only)


def _last_resort(problem: Problem, request: Request, runner: Runner, only: Side | None) -> Tails:
    """A sample, unless draws are so slow that a better answer is worth the wait."""
    offer, reason = _sampling_offer(problem, request), ""
    adapts = _may_adapt(problem, request, runner)
    if offer.seconds > 2 * request.seconds:
        seconds = min(offer.seconds, EXACT_SECONDS_PER_CORE) / 2
        if adapts and not isinstance(problem.shortcut, LinearStatistic):
            seconds = min(seconds, 2 * AUTO_SECONDS)
        try:
            return _without_sampling(problem, replace(request, seconds=seconds), runner, None)
        except TooLargeError as error:
            reason = f"{error} "
    if adapts:
        return _adapt(problem, request, runner, only)
    _check_sample(offer, request, runner, reason)
    if offer.seconds > _ANNOUNCED_SECONDS:
        warn(f"{reason}{_cost_of_sample(offer, request, runner)}", at_once=True)
    return offer.take(runner)


def _sample_if_brief(problem: Problem, request: Request, runner: Runner) -> Tails | None:
    offer = _sampling_offer(problem, request)
    is_brief = planner.affordable(offer, replace(request, seconds=_ANNOUNCED_SECONDS), runner)
    return offer.take(runner) if is_brief else None


def _sample(problem: Problem, request: Request, runner: Runner) -> Tails:
    offer = _sampling_offer(problem, request)
    _check_sample(offer, request, runner)
    return offer.take(runner)


def _sampling_offer(problem: Problem, request: Request) -> Offer[Tails]:
    from exactperm.engines.resampling import monte_carlo

    if request.method == "auto":
        request = replace(request, rng=seed_for_auto(request))
    return monte_carlo.offer(problem, request)


def _check_sample(offer: Offer[Tails], request: Request, runner: Runner, reason: str = "") -> None:
    if not planner.affordable(offer, replace(request, method="monte-carlo"), runner):
        raise TooLargeError(f"{reason}{_cost_of_sample(offer, request, runner)}")


def _cost_of_sample(offer: Offer[Tails], request: Request, runner: Runner) -> str:
    return (
        f"Drawing {request.n_resamples:,} arrangements takes "
        f"{planner.cost_in_words(offer, runner)}. Lower n_resamples, or raise max_memory."
    )
