"""Tables of the distribution function over fixed windows, for scores that come up again and again.

Untied ranks of one size always have the same null. Its range is cut into windows of half a standard
deviation, and a cut is answered from its window's table, whether that is new or was kept.
"""

import math
from dataclasses import replace
from importlib import import_module
from typing import TypeAlias

from exactperm.engines import planner
from exactperm.engines.linear.cache import NULLS
from exactperm.engines.linear.question import NullTable, Question, Sum
from exactperm.engines.planner import Offer, Request
from exactperm.engines.probability import Probability
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner

# With fewer draws an answer may come with its count, which only the other engines are sure to give.
_LOG_FEWEST = 129 * math.log(2)
_MOST_ITEMS, _GREATEST_SCORE = 5000, 2**32
# The windows reach from about the mean to six deviations below it.
_WINDOWS = 12
# A dearer table might lose much to an engine that makes none.
_MOST_SECONDS = 0.05
_ENGINES = ("shift", "fourier.inversion")
_QUICK_SECONDS = 2.5e-3

_Named: TypeAlias = tuple[str, NullTable]


def look_up(
    question: Question, request: Request, runner: Runner
) -> tuple[str, list[Probability]] | None:
    """The engine's name and the exact tails; `None` where no table gives them."""
    null, cuts = question.sum, question.cuts
    if cuts[-1] - cuts[0] > 1 or null.log_total < _LOG_FEWEST or null.size > _MOST_ITEMS:
        return None
    if (grid := NULLS.get(("windows", null), lambda: (_grid(null), null.nbytes))) is None:
        return None
    scores, top, width = grid
    if not 0 <= (place := (top - cuts[-1]) // width) < _WINDOWS:
        return None
    high = top - place * width
    seconds = min(request.allowance(runner), _MOST_SECONDS)

    def make() -> tuple[_Named | None, int]:
        window = replace(question, cuts=(max(high - width, null.least), high))
        made = _tabulate(window, Request(seconds=seconds), runner)
        return made, len(scores[0]) + len(scores[1]) + (made[1].nbytes if made else 0)

    if (named := NULLS.get((scores, high, seconds, question.max_memory), make)) is None:
        return None
    try:
        tails = named[1](cuts)
    except TooLargeError:
        return None
    return (named[0], tails) if all(tail.guarantee == "exact" for tail in tails) else None


def _grid(null: Sum) -> tuple[tuple[bytes, bytes, int | None], int, int] | None:
    """What tells the null from all others, the end of its highest window, and their width."""
    stratum = null.strata[0]
    # Scores for spread come in pairs even without ties.
    if len(null.strata) > 1 or stratum.counts.max() > 2 or null.wide:
        return None
    if stratum.values[-1] > _GREATEST_SCORE:
        return None
    scores = stratum.values.tobytes(), stratum.counts.tobytes(), stratum.picks
    return scores, min(math.ceil(null.mean), null.most - 1), int(math.sqrt(null.variance) / 2) + 1


def _tabulate(window: Question, request: Request, runner: Runner) -> _Named | None:
    offers: list[Offer[NullTable]] = []
    for home in _ENGINES:
        if offer := import_module(f"exactperm.engines.linear.{home}").table_offer(window):
            offers.append(offer)
            if offer.seconds < _QUICK_SECONDS:
                break
    try:
        return planner.run_best(sorted(offers, key=lambda offer: offer.seconds), request, runner)
    except TooLargeError:
        return None
