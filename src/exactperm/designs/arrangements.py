"""The arrangements of two samples, one at a time."""

import operator
from collections.abc import Iterable, Iterator, Mapping, Set
from itertools import count
from typing import Any, TypeAlias

import numpy as np

from exactperm.engines.resampling.exchange_order import exchanges_from

Sample: TypeAlias = tuple[Any, ...]


def arrangements(
    x: Iterable[Any], y: Iterable[Any], *, start: int = 0, stop: int | None = None
) -> Iterator[tuple[Sample, Sample]]:
    """Every distinct way to share the values between two samples of these sizes, lazily.

    The order is that of Odiase and Ogbonmwan (2005): the samples as given, then every exchange of
    one value of x with one of y, then of two, and so on. Tied values count as distinct, so there
    are C(m + n, m) arrangements. None is stored.

    Parameters
    ----------
    x, y
        The samples. Their items may be anything, labels too. Masked entries are left out.
    start, stop
        The arrangements to give, numbered from 0, as in a slice. The first comes at once, however
        large `start` is.

    Yields
    ------
    tuple
        The new x and the new y, each a tuple.

    Raises
    ------
    ValueError, TypeError
        At the call, for a sample that is empty or not one-dimensional, or a `start` or `stop` that
        is not a whole number from 0.

    Notes
    -----
    This is for looking at arrangements. To test a statistic of your own, pass it to `two_sample`,
    which is much faster and allows for rounding errors where values tie.

    References
    ----------
    Odiase, J. I. and Ogbonmwan, S. M. (2005). Journal of Modern Applied Statistical Methods 4(1).

    Examples
    --------
    The paper's appendix lists the 252 arrangements of the ranks 1 to 10, numbered from 1. These are
    its numbers 26 to 28, where the exchanges of one value end and those of two begin.

    >>> import exactperm as ep
    >>> for x, y in ep.arrangements([1, 2, 3, 4, 5], [6, 7, 8, 9, 10], start=25, stop=28):
    ...     print(x, y)
    (1, 2, 3, 4, 10) (6, 7, 8, 9, 5)
    (6, 7, 3, 4, 5) (1, 2, 8, 9, 10)
    (6, 8, 3, 4, 5) (1, 7, 2, 9, 10)

    In its coal example Mood's statistic is 39.25, and 110 of the 252 are no larger: p = 0.4365.

    >>> ranks = ep.arrangements([10, 8, 9, 5, 6], [1, 3, 4, 7, 2])
    >>> sum(sum((rank - 5.5) ** 2 for rank in x) <= 39.25 for x, y in ranks)
    110
    """
    first, second = _items(x, "x"), _items(y, "y")
    start = _index(start, "start")
    indices = count(start) if stop is None else range(start, _index(stop, "stop"))
    return _exchanged(first, second, start, indices)


def _exchanged(
    x: list[Any], y: list[Any], start: int, indices: Iterable[int]
) -> Iterator[tuple[Sample, Sample]]:
    for _, (given, taken) in zip(indices, exchanges_from(len(x), len(y), start), strict=False):
        first, second = x.copy(), y.copy()
        for i, j in zip(given, taken, strict=True):
            first[i], second[j] = y[j], x[i]
        yield tuple(first), tuple(second)


def _items(sample: Any, name: str) -> list[Any]:
    if len(getattr(sample, "shape", (0,))) != 1:
        raise ValueError(f"{name} must be one-dimensional, and has the shape {sample.shape}.")
    if isinstance(sample, str | bytes | Mapping | Set) or not isinstance(sample, Iterable):
        raise TypeError(f"{name} must be a list or an array, not {type(sample).__name__}.")
    if isinstance(sample, np.ma.MaskedArray):
        sample = sample.compressed()
    # Python's own numbers print plainly, but a float32 made into one would gain false digits.
    is_plain = isinstance(sample, np.ndarray) and sample.dtype.char in "?bBhHiIlLqQdUS"
    items: list[Any] = sample.tolist() if is_plain else list(sample)
    if not items:
        raise ValueError(f"{name} is empty: each sample needs at least one value.")
    return items


def _index(value: Any, name: str) -> int:
    try:
        index = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be a whole number, not {value!r}.") from None
    if index < 0:
        raise ValueError(f"{name} must not be negative: arrangements are numbered from 0.")
    return index
