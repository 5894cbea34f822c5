"""From a problem and a method to its tails: a shortcut, else enumeration, else a sample."""

from dataclasses import replace

from exactperm.engines import planner
from exactperm.engines.offer import Request
from exactperm.engines.probability import ALWAYS, NEVER, Tail, Tails
from exactperm.engines.problem import Problem
from exactperm.engines.sums.scored import ScoreSum
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

# So that "auto" gives the same answer to the same call, also when it has to sample.
AUTO_SEED = 20050501
# So few arrangements are visited sooner than a compiled shortcut is loaded.
_FEW = 5000
_WAYS_OUT = {
    "exact": "Use method='auto' for proven bounds or else a sample, or method='monte-carlo'.",
    "enumerate": "Use method='auto' or 'exact', which need not visit every arrangement, "
    "or method='monte-carlo'.",
}


def solve(problem: Problem, request: Request, runner: Runner, at: float | None = None) -> Tails:
    """The tails at the observed value, or at the reported value `at`."""
    if at is None and problem.layout.has_fewer_than(2):
        everything = Tail(ALWAYS, NEVER)
        return Tails("exchange", everything, everything, everything)
    if request.method == "monte-carlo":
        return _sample(problem, request, runner)
    try:
        return _without_sampling(problem, request, runner, at)
    except TooLargeError as error:
        if request.method != "auto":
            raise TooLargeError(f"{error} {_WAYS_OUT[request.method]}") from None
        if at is not None:
            raise
    return _sample(problem, replace(request, rng=seed_for_auto(request)), runner)


def seed_for_auto(request: Request) -> object:
    return AUTO_SEED if request.rng is None else request.rng


def _without_sampling(
    problem: Problem, request: Request, runner: Runner, at: float | None
) -> Tails:
    shortcut, refusal = problem.shortcut, None
    is_worthwhile = isinstance(shortcut, ScoreSum) or not problem.layout.has_fewer_than(_FEW)
    if shortcut and is_worthwhile and request.method != "enumerate":
        try:
            return shortcut(request, runner, at)
        except TooLargeError as error:
            refusal = error
    from exactperm.engines.rearranging import enumeration

    offer = enumeration.offer(problem, request, at)
    if planner.affordable(offer, request, runner):
        return offer.take(runner)
    raise refusal or planner.refusal([offer], runner)


def _sample(problem: Problem, request: Request, runner: Runner) -> Tails:
    from exactperm.engines.rearranging import sampling

    offer = sampling.offer(problem, request)
    if not planner.affordable(offer, replace(request, method="monte-carlo"), runner):
        raise TooLargeError(
            f"Drawing {request.n_resamples:,} arrangements would take "
            f"{planner.cost_in_words(offer, runner)}. Lower n_resamples, or raise max_memory."
        )
    return offer.take(runner)
