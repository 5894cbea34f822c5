"""All that one run found: a test, and any tests of pairs that followed it."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from exactperm.io.writing.views import View
from exactperm.results.plain_data import plain
from exactperm.results.report import report_of
from exactperm.results.result import Result
from exactperm.results.wording.outcome import Confidence


@dataclass(frozen=True, eq=False)
class Findings:
    result: Result
    confidence: Confidence | None = None
    pairs: Result | None = None
    pair_confidence: Confidence | None = None

    @property
    def results(self) -> list[Result]:
        return [self.result, self.pairs] if self.pairs else [self.result]

    @property
    def guarantees(self) -> set[str]:
        """Those of every p-value, the adjusted ones too."""
        found = {kind for each in self.results for kind in np.ravel(each.guarantee).tolist()}
        return found | {getattr(each, "adjust_guarantee", "") or "" for each in self.results} - {""}

    def views(self) -> list[View]:
        """The table of pairs has the groups' summaries, with their letters."""
        first = report_of(self.result, self.confidence, with_groups=self.pairs is None)
        return [first, report_of(self.pairs, self.pair_confidence)] if self.pairs else [first]

    def document(self) -> dict[str, Any]:
        pairs = {"pairwise": _document(self.pairs, self.pair_confidence)} if self.pairs else {}
        return _document(self.result, self.confidence) | pairs


def _document(result: Result, confidence: Confidence | None) -> dict[str, Any]:
    interval = None
    if confidence and confidence.interval:
        parts = {name: plain(part) for name, part in asdict(confidence.interval).items()}
        interval = {"confidence_level": confidence.level, **parts}
        interval["alternative"] = confidence.alternative
    return {**result.to_dict(), "confidence_interval": interval}
