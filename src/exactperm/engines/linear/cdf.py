"""The distribution function of a sum, from its engines. A new one is a line in a list here."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from typing import TypeAlias

from exactperm.engines import planner
from exactperm.engines.linear import windows
from exactperm.engines.linear.question import Question, Sum
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import ALWAYS, NEVER, Probability, Tail
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner
from exactperm.limits import AUTO_SECONDS

SumOffer: TypeAlias = Offer[list[Probability]]
Engine: TypeAlias = Callable[[Question], SumOffer | None]


def _engine(home: str, name: str = "offer", **settings: object) -> Engine:
    """A function of a module beside this one, imported late to keep start-up short."""

    module = cache(partial(import_module, f"exactperm.engines.linear.{home}"))

    def offer(question: Question) -> SumOffer | None:
        found: SumOffer | None = getattr(module(), name)(question, **settings)
        return found

    return offer


_INTEGER_SHIFT, _SPLIT = _engine("shift", "integer_offer"), _engine("split")
# Offers that are cheap to make come first, since a quick one is taken without asking the rest.
EXACT_ENGINES = (
    _INTEGER_SHIFT,
    _engine("fourier.untied_ranks"),
    _engine("fourier.random_signs"),
    _engine("shift"),
    _SPLIT,
    _engine("power_sums.sorted_pairs"),
    _engine("tie_tables"),
    _engine("power_sums"),
    _engine("fourier.inversion"),
)
_LEVEL_COUNTS = _engine("level_counts")
_SMOOTHING = _engine("fourier.inversion", "smoothing_offer")
# These two turn a question into easier ones, which they put to the others.
_GRID, _OUTLIERS = (
    _engine(home, engines=(*EXACT_ENGINES, _SMOOTHING)) for home in ("grid", "grid.outliers")
)
BOUNDING_ENGINES = (_SMOOTHING, _GRID)

# Asking all the engines costs about 2 ms. The first has a far quicker twin just after it.
_QUICK_SECONDS = (1e-3, 2.5e-3)
# A small question, of up to about 12+12, spends a little more sooner than wait for a compiler.
_WITHOUT_COMPILER = (_INTEGER_SHIFT, _SPLIT)
_LOG_SMALL, _SMALL_SECONDS = 15, 3e-3
# Above this, 1 − p would not keep the relative accuracy of p.
_SAFE_TO_COMPLEMENT = 0.8


def lower_tail(
    null: Sum, low: int, high: int, request: Request, runner: Runner
) -> tuple[str, Tail]:
    """The engine's name, and P(T ≤ high) with P(T < low); the opposite tail is as accurate."""

    def from_below() -> tuple[str, Tail]:
        engine, (strict, inclusive) = cumulative(null, (low - 1, high), request, runner)
        return engine, Tail(inclusive, strict)

    def from_above() -> tuple[str, Tail]:
        cuts = (null.mirror(high) - 1, null.mirror(low))
        engine, (strict, inclusive) = cumulative(null.mirrored, cuts, request, runner)
        return engine, Tail(inclusive, strict)

    is_low = (low + high) * null.mean.denominator <= 2 * null.mean.numerator
    engine, tail = from_below() if is_low else from_above()
    strict = tail.strict
    if (
        not strict.counted
        and _exceeds(strict, 0.5)
        and (_exceeds(strict, _SAFE_TO_COMPLEMENT) or strict.complement().width > request.rtol)
    ):
        is_low = not is_low
        engine, tail = from_below() if is_low else from_above()
    elif _hides_its_complement(tail.inclusive):
        # A heavy atom: what lies beyond it is small too, and is found from the other side.
        with suppress(TooLargeError):
            beyond = (from_above() if is_low else from_below())[1].strict
            if beyond.guarantee == "exact":
                tail = Tail(beyond.complement(), strict)
    return engine, tail if is_low else tail.opposite()


def _hides_its_complement(tail: Probability) -> bool:
    return tail.guarantee == "exact" and not tail.counted and _exceeds(tail, _SAFE_TO_COMPLEMENT)


def _exceeds(chance: Probability, level: float) -> bool:
    """In whole numbers, which is several times as quick as a fraction against a float."""
    (top, bottom), (over, under) = chance.value.as_integer_ratio(), level.as_integer_ratio()
    return top * under > over * bottom


def cumulative(
    null: Sum, cuts: Sequence[int], request: Request, runner: Runner
) -> tuple[str, list[Probability]]:
    """The engine's name, and P(T ≤ cut) for any cuts, under the strongest guarantee in reach."""
    inside = tuple(sorted({cut for cut in cuts if null.least <= cut < null.most}))
    engine, found = "constant", {}
    if inside:
        seconds = max(request.seconds, AUTO_SECONDS)
        question = Question(null, inside, request.rtol, runner.max_memory, seconds)
        engine, answers = windows.look_up(question, request, runner) or planner.run_best(
            offers(question, request), request, runner
        )
        found = dict(zip(inside, answers, strict=True))
    return engine, [found.get(cut, NEVER if cut < null.least else ALWAYS) for cut in cuts]


def offers(question: Question, request: Request) -> Iterator[SumOffer]:
    """Exact offers and then bounding ones, each from the cheapest."""
    if question.sum.log_total < _LOG_SMALL:
        yield from _in_order(_WITHOUT_COMPILER, question, _SMALL_SECONDS)
    yield from _in_order(EXACT_ENGINES, question)
    if request.method == "auto":
        # Where there is a huge gap, the others would spend their whole allowance on it in vain.
        yield from _in_order((_OUTLIERS,), question)
        if by_levels := _LEVEL_COUNTS(question):
            # Where smoothing meets a heavy atom, so would a grid.
            yield from _in_order((_SMOOTHING,), question)
            yield by_levels
        yield from _in_order((_GRID,) if by_levels else BOUNDING_ENGINES, question)


def _in_order(
    engines: Sequence[Engine], question: Question, most_seconds: float | None = None
) -> Iterator[SumOffer]:
    waiting = []
    for place, engine in enumerate(engines):
        if not (offer := engine(question)):
            continue
        if offer.seconds < _QUICK_SECONDS[place > 0]:
            yield offer
        elif most_seconds is None or offer.seconds < most_seconds:
            waiting.append(offer)
    yield from sorted(waiting, key=lambda offer: offer.seconds)
