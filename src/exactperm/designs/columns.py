"""Columns that go with two samples' values: event flags and strata."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from exactperm.arrays import Bools, Ints
from exactperm.samples.intake import Sample, as_sample, is_missing

_FLAGS = "use 1 for an event and 0 for a censored time."


def masked_entries(pair: Any) -> Bools:
    """Where a checked pair of columns is masked, for all the observations."""
    return np.concatenate(
        [np.broadcast_to(getattr(column, "recordmask", False), len(column)) for column in pair]
    )


def event_flags(events: Any, samples: Sequence[Sample]) -> tuple[Bools, Bools]:
    """Where there was an event, and where the flag is missing, for all the observations."""
    flags, unknown = [], []
    for name, column in _columns("events", events, samples):
        try:
            flag = as_sample(column, name)
        except TypeError as error:
            cause = str(error).partition(",")[0]
            raise TypeError(f"{cause}; {_FLAGS}") from None
        absent = np.zeros(len(flag), dtype=bool)
        for marks in (flag.missing, flag.masked):
            absent |= False if marks is None else marks
        wrong = (flag.values != 0) & (flag.values != 1) & ~absent
        if flag.categories is not None or wrong.any():
            found = "a category" if flag.categories else flag.values[wrong.argmax()]
            raise ValueError(f"{name}[{wrong.argmax()}] is {found}; {_FLAGS}")
        flags.append(flag.values == 1)
        unknown.append(absent)
    return np.concatenate(flags), np.concatenate(unknown)


def stratum_codes(strata: Any, samples: Sequence[Sample]) -> tuple[Ints, Bools]:
    """A number for each observation's stratum, and where the label is missing."""
    labels: list[Any] = []
    for _, column in _columns("strata", strata, samples):
        labels += _labels(column)
    codes: dict[Any, int] = {}
    try:
        numbered = np.array([codes.setdefault(label, len(codes)) for label in labels])
    except TypeError:
        raise TypeError("strata must hold labels such as numbers or text, one a value.") from None
    absent = np.array([is_missing(label) for label in codes])
    _check_spellings(compress(codes, ~absent))
    return numbered, absent[numbered]


def _labels(column: Any) -> list[Any]:
    """As Python's objects, and the same ones at any precision of a float or a date."""
    if isinstance(column, np.ndarray) and column.dtype.kind in "mM":
        column = column.astype(f"{column.dtype.kind}8[us]")
    to_list = getattr(column, "tolist", None) or getattr(column, "to_list", None)
    labels: list[Any] = to_list() if to_list else list(column)
    if str(getattr(column, "dtype", "")).lower() == "float32":
        return [x if is_missing(x) else float(str(np.float32(x))) for x in labels]
    return labels


def _check_spellings(labels: Iterable[Any]) -> None:
    """Refuse 1 beside "1": taken as two strata, they would part x from y and give p = 1."""
    written: dict[str, Any] = {}
    for label in labels:
        if (other := written.setdefault(str(label), label)) is not label:
            raise ValueError(f"strata holds both {other!r} and {label!r}; give labels one type.")


def _columns(option: str, pair: Any, samples: Sequence[Sample]) -> Iterator[tuple[str, Any]]:
    def is_column(part: Any) -> bool:
        is_sized = hasattr(part, "__len__") and getattr(part, "ndim", 1) > 0
        return is_sized and not isinstance(part, str | bytes | Mapping | set)

    if not is_column(pair) or len(pair) != 2 or not all(map(is_column, pair)):
        raise ValueError(f"{option} must be a pair of sequences, one for x and one for y.")
    for place, (column, sample) in enumerate(zip(pair, samples, strict=True)):
        if len(column) != len(sample):
            raise ValueError(
                f"{option}[{place}] has length {len(column):,}, but {sample.name} has length "
                f"{len(sample):,}; give one for each value."
            )
        yield f"{option}[{place}]", column
