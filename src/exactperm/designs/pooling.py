"""From checked samples to their pooled values, flags and strata, with the missing dealt with."""

from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools, Ints
from exactperm.errors import warn
from exactperm.inference.options import Options
from exactperm.quick import quick_dataclass
from exactperm.samples.decimals import round_to, warn_of_inexact_decimals
from exactperm.samples.intake import Sample, as_labels, as_sample, frame_columns, is_missing, joined


@quick_dataclass(frozen=True, eq=False)
class Pooled:
    """`kept` marks the entries that remain, among all the samples' end to end; `None` is all."""

    values: Array
    sizes: tuple[int, ...]
    kept: Bools | None
    notes: tuple[str, ...]
    missing: tuple[int, ...]


def pool_samples(
    samples: Sequence[Sample], options: Options, matched: str | None = None
) -> Pooled | None:
    """Join and round the samples; `None` if a missing value is to propagate.

    `matched` is "pair" or "block" where the samples' i-th entries stand or fall together.
    """
    _check_categories(samples, options)
    arrays = [sample.values for sample in samples]
    sizes = tuple(map(len, arrays))
    limits.check_observations(sum(sizes))
    if 0 in sizes:
        name = samples[sizes.index(0)].name
        raise ValueError(f"{name} is empty; each sample needs at least one value.")
    values, kept, absences = joined(arrays), None, (0,) * len(samples)
    notes: tuple[str, ...] = ()
    if any(sample.missing is not None or sample.masked is not None for sample in samples):
        masked = [_marks(sample, sample.masked) for sample in samples]
        missing = [_marks(sample, sample.missing) for sample in samples]
        absences = tuple(int((a | b).sum()) for a, b in zip(masked, missing, strict=True))
        if matched:
            masked = [np.any(masked, axis=0)] * len(samples)
        for sample, hidden, absent in zip(samples, masked, missing, strict=True):
            if (absent & ~hidden).any() and options.nan_policy != "omit":
                if options.nan_policy == "propagate":
                    return None
                raise _missing_error(sample, absent & ~hidden)
        keeps = [~(hidden | absent) for hidden, absent in zip(masked, missing, strict=True)]
        keeps = [np.all(keeps, axis=0)] * len(samples) if matched else keeps
        sizes, kept = _sizes_left(samples, keeps, matched), np.concatenate(keeps)
        values = values[kept]
        lost = np.count_nonzero(~(keeps[0] if matched else kept))
        what = f"incomplete {matched}" if matched else "missing value"
        notes = (f"{lost:,} {what}{' was' if lost == 1 else 's were'} left out.",)
    if options.digits is not None and samples[0].categories is None:
        values = round_to(values, int(options.digits))
    elif options.entry.numeric and not matched:
        warn_of_inexact_decimals(values)
    return Pooled(values, sizes, kept, notes, absences)


def _marks(sample: Sample, marks: Bools | None) -> Bools:
    return np.zeros(len(sample), dtype=bool) if marks is None else marks


def _missing_error(sample: Sample, missing: Bools) -> ValueError:
    count = np.count_nonzero(missing)
    found = "a missing value (NaN), at" if count == 1 else f"{count:,} missing values (NaN), from"
    return ValueError(
        f"{sample.name} has {found} position {missing.argmax()}. "
        "Pass nan_policy='omit' to leave missing values out."
    )


def _sizes_left(
    samples: Sequence[Sample], keeps: Sequence[Bools], matched: str | None
) -> tuple[int, ...]:
    for sample, keep in zip(samples, keeps, strict=True):
        if not keep.any():
            what = f"No {matched} is left" if matched else f"{sample.name} is empty"
            raise ValueError(f"{what} once the missing values are left out.")
    return tuple(int(np.count_nonzero(keep)) for keep in keeps)


def _check_categories(samples: Sequence[Sample], options: Options) -> None:
    ordinal = next((sample for sample in samples if sample.categories is not None), None)
    if ordinal is None:
        return
    if options.entry.numeric:
        raise TypeError(
            f"{ordinal.name} is an ordered categorical, but {options.entry.name!r} needs numbers; "
            "convert it, or use a statistic that needs only the order."
        )
    for sample in samples:
        if sample.categories != ordinal.categories:
            raise ValueError(
                f"{ordinal.name} is an ordered categorical, so {sample.name} must be one too, "
                "with the same categories in the same order."
            )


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
        labels += as_labels(column)
    codes: dict[Any, int] = {}
    try:
        numbered = np.array([codes.setdefault(label, len(codes)) for label in labels])
    except TypeError:
        raise TypeError("strata must hold labels such as numbers or text, one a value.") from None
    absent = np.array([is_missing(label) for label in codes])
    _check_spellings(compress(codes, ~absent))
    return numbered, absent[numbered]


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

    if not is_column(pair) or len(pair) != len(samples) or not all(map(is_column, pair)):
        wanted = f"{len(samples)} sequences, one for each sample"
        if samples[0].name == "x":
            wanted = "a pair of sequences, one for x and one for y"
        raise ValueError(f"{option} must be {wanted}.")
    for place, (column, sample) in enumerate(zip(pair, samples, strict=True)):
        if len(column) != len(sample):
            raise ValueError(
                f"{option}[{place}] has length {len(column):,}, but {sample.name} has length "
                f"{len(sample):,}; give one for each value."
            )
        yield f"{option}[{place}]", column


def named_columns(data: Any, argument: str) -> list[Sample] | None:
    """The values of a mapping, or the columns of a pandas, Polars or Arrow frame."""
    named = frame_columns(data)
    if named is None and hasattr(data, "items"):
        named = list(data.items())
    if named is None:
        return None
    return [
        replace(as_sample(column, f"{argument}[{key!r}]"), label=str(key)) for key, column in named
    ]


def as_list(data: Any, name: str, wanted: str) -> list[Any]:
    is_scalar = isinstance(data, np.ndarray) and not data.ndim
    if is_scalar or isinstance(data, str | bytes | Mapping | Set) or not isinstance(data, Iterable):
        raise TypeError(f"{name} must be {wanted}, not {type(data).__name__}.")
    return list(np.asarray(data) if isinstance(data, np.matrix) else data)


def group_labels(samples: Sequence[Sample], noun: str) -> tuple[str, ...]:
    """The samples' own labels if they tell them apart, else numbers."""
    labels = tuple(sample.label or "" for sample in samples)
    if "" in labels or len(set(labels)) < len(labels):
        return tuple(f"{noun} {at + 1}" for at in range(len(samples)))
    return labels


def warn_if_misaligned(first: Any, second: Any) -> None:
    """pandas would match two indexes by label, so its users may expect that here."""
    if not (hasattr(first, "is_unique") and hasattr(second, "is_unique")):
        return
    is_comparable = len(first) == len(second) and first.is_unique and second.is_unique
    if is_comparable and not first.equals(second) and first.isin(second).all():
        warn(
            "x and y have the same index in different orders, and were paired by position. "
            "To pair them by index, pass y.loc[x.index]."
        )
