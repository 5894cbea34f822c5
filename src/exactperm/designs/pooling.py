"""From checked samples to their pooled values, with the missing ones dealt with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exactperm import limits
from exactperm.arrays import Array, Bools
from exactperm.designs.options import Options
from exactperm.samples.blur import warn_of_blur
from exactperm.samples.decimals import round_to
from exactperm.samples.intake import Sample, joined


@dataclass(frozen=True, eq=False)
class Pooled:
    """`kept` marks the entries that remain, among all the samples' end to end; `None` is all."""

    values: Array
    sizes: tuple[int, ...]
    kept: Bools | None
    notes: tuple[str, ...]


def pool_samples(
    samples: Sequence[Sample], options: Options, matched: str | None = None
) -> Pooled | None:
    """Join and round the samples; `None` if a missing value is to propagate.

    `matched` is "pair" or "block" where the samples' i-th entries stand or fall together.
    """
    _check_categories(samples, options)
    limits.check_observations(sum(map(len, samples)))
    for sample in samples:
        if not len(sample):
            raise ValueError(f"{sample.name} is empty; each sample needs at least one value.")
    values, sizes = joined([sample.values for sample in samples]), tuple(map(len, samples))
    kept = None
    notes: tuple[str, ...] = ()
    if any(sample.missing is not None or sample.masked is not None for sample in samples):
        masked = [_marks(sample, sample.masked) for sample in samples]
        missing = [_marks(sample, sample.missing) for sample in samples]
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
        warn_of_blur(values)
    return Pooled(values, sizes, kept, notes)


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
