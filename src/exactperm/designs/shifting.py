"""The hypothesised shift `mu`, taken from the first sample in exact decimals."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from exactperm.arrays import Array
from exactperm.inference.design import Trial
from exactperm.samples.decimals import (
    SHORT_DECIMALS,
    as_fractions,
    exact_number,
    is_short,
    to_fixed,
)
from exactperm.samples.fixed_point import to_float
from exactperm.samples.intake import as_sample, joined
from exactperm.sorting import numbered

_NO_SHIFT = Fraction(0)


def as_shift(value: Any, name: str) -> Fraction:
    """The number as it was written: the float 0.3 is 3/10."""
    if type(value) is int and not value:
        return _NO_SHIFT
    try:
        sample = as_sample([value], name)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be one number, not {value!r:.60}.") from None
    number = sample.values.tolist()[0]
    if isinstance(value, bool) or sample.missing is not None or abs(number) == math.inf:
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    shift: Fraction = exact_number(number)
    return shift


def shifted(trial: Trial, mu: Any) -> Trial:
    """The trial on x − mu."""
    shift, pool = as_shift(mu, "mu"), trial.pool
    if not shift:
        return trial
    if pool is not None:
        if pool.ordinal:
            raise TypeError("mu does not apply to ordered categories, which cannot be shifted.")
        x, y = np.split(pool.values, pool.layout.sizes[:1])
        x = _less(x, shift, y)
        pool = replace(
            pool, values=joined([x, -x if pool.signed else y]), unshifted=pool.values, shift=shift
        )
    return replace(trial, pool=pool, mu=to_float(shift))


def _less(values: Array, shift: Fraction, others: Array) -> Array:
    """As floats where those lose nothing that the data had, else as Fractions."""
    distinct, places = numbered(values)
    if values.dtype != object and np.isfinite(distinct).all():
        fixed = to_fixed(distinct)
        scale = math.lcm(fixed.unit.denominator, shift.denominator)
        step, offset = int(fixed.unit * scale), int(shift * scale)
        largest = max(int(np.abs(fixed.values).max()), 1) * step + abs(offset)
        is_decimal = fixed.errors is None and not fixed.origin and not SHORT_DECIMALS % scale
        if is_decimal and largest < SHORT_DECIMALS:
            return np.asarray((fixed.values * step - offset) / scale)[places]
    before = as_fractions(distinct)
    after = before - shift
    if values.dtype == np.float64 and is_short(shift):
        floats = np.array([to_float(number) for number in after])
        # A float that uses every digit may be rounded again; a short decimal must stay exact.
        is_kept = all(is_short(b) or not is_short(a) for a, b in _finite(before, after))
        met = np.isin(floats, others) if others.dtype == np.float64 else slice(None)
        is_kept &= bool((as_fractions(floats[met]) == after[met]).all())  # No false tie with y.
        if is_kept and (floats[1:] > floats[:-1]).all():
            return floats[places]
    return np.asarray(after[places])


def _finite(before: Array, after: Array) -> list[tuple[Fraction, Fraction]]:
    return [pair for pair in zip(before, after, strict=True) if isinstance(pair[0], Fraction)]
