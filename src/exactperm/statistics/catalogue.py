"""Every statistic, by design and name."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from exactperm.engines.problem import Problem
from exactperm.errors import suggestion
from exactperm.statistics import blocks, k_sample, nonsums, pairs, sums
from exactperm.statistics.entry import Design, Entry, Evaluated
from exactperm.statistics.pool import Pool

ENTRIES: tuple[Entry, ...] = (
    *sums.ENTRIES,
    *nonsums.ENTRIES,
    *pairs.ENTRIES,
    *k_sample.ENTRIES,
    *blocks.ENTRIES,
)
_BY_NAME = {
    (entry.design, name): entry for entry in ENTRIES for name in (entry.name, *entry.aliases)
}


def find(statistic: str | Callable[..., Any], design: Design) -> Entry:
    """The row of a named statistic, or one made for a user's function."""
    if callable(statistic):
        return _entry_for(statistic, design)
    if not isinstance(statistic, str):
        raise TypeError(f"statistic must be a name or a function, not {type(statistic).__name__}.")
    name = statistic.strip().lower().replace("_", "-")
    if (design, name) in _BY_NAME:
        return _BY_NAME[design, name]
    elsewhere = [other for other, known in _BY_NAME if known == name]
    hint = f" It belongs to {elsewhere[0]}." if elsewhere else ""
    hint = hint or suggestion(name, (known for other, known in _BY_NAME if other == design))
    names = ", ".join(entry.name for entry in ENTRIES if entry.design == design)
    raise ValueError(f"Unknown statistic {statistic!r} for {design}.{hint} Choose from: {names}.")


def _entry_for(function: Callable[..., Any], design: Design) -> Entry:
    name = getattr(function, "__name__", type(function).__name__)
    return Entry(
        name,
        design,
        f"Permutation test of {name}",
        "a function of the samples",
        partial(_evaluate, function),
        # With k groups there is no first sample to speak of, so large values are the evidence.
        words=("lower", "higher") if design in ("two_sample", "paired") else None,
        numeric=True,
        function=function,
    )


def _evaluate(function: Callable[..., Any], pool: Pool) -> Evaluated:
    from exactperm.engines.rearranging.functions import from_function

    measure = from_function(function, pool.values, pool.layout, pool.signed)
    observed = measure.reported(measure(np.arange(pool.layout.size)[None]))
    return Evaluated(float(observed[0]), Problem(pool.layout, measure))
