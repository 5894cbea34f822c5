"""What the designs of independent samples share: censored times, and strata."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactperm.arrays import Bools
from exactperm.designs.pooling import event_flags, masked_entries, pool_samples, stratum_codes
from exactperm.engines.layout import Layout
from exactperm.errors import warn
from exactperm.inference.design import Design, Trial
from exactperm.results.wording.remarks import negative_times
from exactperm.samples.intake import Sample
from exactperm.sorting import numbered
from exactperm.statistics.pool import Pool


@dataclass(frozen=True, eq=False)
class IndependentSamples(Design):
    """`events` and `strata` hold one column for each sample, in the samples' order."""

    events: Any = None
    strata: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        entry = self.options.entry
        if self.events is not None and not entry.censored:
            raise ValueError(
                f"events does not apply to {entry.name!r}; for censored times use the statistic "
                "'logrank', 'gehan' or 'peto'."
            )
        if self.strata is None and entry.strata == "required":
            raise ValueError(f"{entry.name!r} needs strata; without them, use 'wilcoxon'.")
        if self.strata is not None and entry.strata == "refused":
            raise ValueError(
                f"strata does not apply to {entry.name!r}; use a rank score or 'mean'."
            )

    @abstractmethod
    def labels(self, samples: Sequence[Sample]) -> tuple[str, ...]:
        """What the report calls the samples."""

    def trial(self, samples: Sequence[Sample]) -> Trial:
        labels, events, strata = self.labels(samples), None, None
        if self.events is not None:
            events, unknown = event_flags(self.events, samples)
            samples = self._with_missing(samples, unknown, "events")
        if self.strata is not None:
            strata, unknown = stratum_codes(self.strata, samples)
            samples = self._with_missing(samples, unknown, "strata")
        pooled = pool_samples(samples, self.options)
        if pooled is None:
            return Trial(self, None, tuple(map(len, samples)), labels)
        kept = slice(None) if pooled.kept is None else pooled.kept
        if strata is not None:
            strata = numbered(strata[kept])[1]
        pool = Pool(
            pooled.values,
            Layout(pooled.sizes, strata),
            self.options.tie_rule,
            events=None if events is None else events[kept],
            ordinal=samples[0].categories is not None,
        )
        notes = pooled.notes
        if self.options.entry.censored and (negative := np.count_nonzero(pool.values < 0)):
            warn(negative_times(int(negative)))
        if events is None and self.options.entry.censored:
            notes += ("No event flags were given, so no time was taken as censored.",)
        if strata is not None and np.count_nonzero(pool.layout.table, axis=1).max() < 2:
            mixed = "both samples" if len(samples) == 2 else "more than one sample"
            notes += (f"No stratum holds {mixed}, so there is nothing to compare.",)
        count = None if strata is None else len(pool.layout.table)
        return Trial(
            self,
            pool,
            pooled.sizes,
            labels,
            notes,
            strata=count,
            missing=pooled.missing,
            categories=samples[0].categories,
        )

    def _with_missing(self, samples: Sequence[Sample], unknown: Bools, option: str) -> list[Sample]:
        """The samples, with a value counted as missing or masked where its flag or label is."""

        def marked(sample: Sample, marks: Bools, hidden: Bools) -> Sample:
            if hidden.any():
                hidden = hidden if sample.masked is None else hidden | sample.masked
                sample = replace(sample, masked=hidden)
            marks = marks if sample.masked is None else marks & ~sample.masked
            if not marks.any():
                return sample
            if self.options.nan_policy == "raise":
                raise ValueError(
                    f"{option} has a missing entry for {sample.name}[{marks.argmax()}]. "
                    "Pass nan_policy='omit' to leave such observations out."
                )
            return replace(
                sample, missing=marks if sample.missing is None else marks | sample.missing
            )

        ends = np.cumsum([len(sample) for sample in samples[:-1]])
        masked = masked_entries(getattr(self, option))
        return list(map(marked, samples, np.split(unknown, ends), np.split(masked, ends)))
