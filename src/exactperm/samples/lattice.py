"""Finds the even steps in data whose unit was changed, such as inches times 2.54 or thirds."""

import sys
from fractions import Fraction

import numpy as np

from exactperm.arrays import Floats
from exactperm.samples.fixed import Fixed

_MOST_STEPS = 10**7
# The most that unrelated floats may be likely to fit a lattice by accident.
_ACCIDENT = 1e-9


def on_lattice(values: Floats) -> Fixed | None:
    """The values as whole steps from the lowest, if each is within rounding error of one."""
    distinct = np.unique(values)
    largest = max(-distinct[0], distinct[-1])
    if not 1e-290 < largest < 1e290:
        return None
    noise = 4 * sys.float_info.epsilon * largest
    offsets = distinct - distinct[0]
    gaps = np.diff(distinct)
    # Small values may be closer than the noise of the large ones, and yet clearly apart.
    own_noise = 64 * sys.float_info.epsilon * np.abs(distinct[1:])
    if not (gaps > noise).any() or ((gaps <= noise) & (gaps > own_noise)).any():
        return None
    gaps = np.sort(gaps[gaps > noise])
    step = _common_step(gaps, noise, offsets[-1])
    if step is None:
        return None
    steps = round(offsets[-1] / step)
    step = offsets[-1] / steps
    accident = steps * (2 * noise / step) ** (len(gaps) - 1) if len(gaps) > 1 else 0
    if accident > _ACCIDENT or (np.abs(offsets - np.rint(offsets / step) * step) > noise).any():
        return None
    unit = (Fraction(distinct[-1]) - Fraction(distinct[0])) / steps
    return Fixed(
        np.rint((values - distinct[0]) / step).astype(np.int64), unit, Fraction(distinct[0])
    )


def _common_step(gaps: Floats, noise: float, span: float) -> float | None:
    """Euclid's algorithm on the ascending gaps, with remainders within their noise taken as 0."""
    step, doubt = float(gaps[0]), noise
    for gap in gaps[np.diff(gaps, prepend=0) > noise].tolist():
        larger, larger_doubt, known = gap, noise, step
        while True:
            if step * _MOST_STEPS < span or step < 8 * doubt:
                return None
            times = round(larger / step)
            rest, rest_doubt = abs(larger - times * step), larger_doubt + times * doubt
            if rest <= rest_doubt:
                break
            larger, larger_doubt, step, doubt = step, doubt, rest, rest_doubt
        # The gap spans many steps, so it measures the step more finely than a remainder does.
        step = known / round(known / step)
        times = round(gap / step)
        step, doubt = gap / times, noise / times
    return step
