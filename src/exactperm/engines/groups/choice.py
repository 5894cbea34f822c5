"""Runs the cheapest of the engines that take a question on k samples or blocks."""

import math
from collections.abc import Sequence

from exactperm.engines.layout import Layout
from exactperm.engines.offer import Offer, Request
from exactperm.engines.planner import run_cheapest
from exactperm.engines.probability import Tails
from exactperm.errors import TooLargeError
from exactperm.execution.runner import Runner


def choose(
    offers: Sequence[Offer[Tails] | None], layout: Layout, request: Request, runner: Runner
) -> Tails:
    if not any(offers):
        raise TooLargeError(
            f"An exact answer would take a visit to each of about "
            f"1e+{layout.log_total / math.log(10):.0f} arrangements, as no quicker engine takes it."
        )
    return run_cheapest(offers, request, runner)
