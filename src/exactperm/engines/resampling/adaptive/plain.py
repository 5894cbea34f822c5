"""Counts among independent random arrangements, as a job."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from exactperm.engines.resampling.adaptive.walker import Walker
from exactperm.engines.resampling.sweep import Band
from exactperm.execution.backends import leave_if_abandoned

_UNIT_SECONDS = 0.005
_BATCH_BYTES = 2**22
_MOST_ROWS = 2**13


@dataclass(frozen=True, eq=False)
class PlainSample:
    """Two counts for each band, as in a `Tally`. `key` seeds the draws."""

    kind = "AdaptiveDraws"

    walker: Walker
    bands: tuple[Band, ...]
    draws: int
    key: tuple[int, ...]

    @property
    def size(self) -> int:
        return -(-self.draws // self._unit)

    @property
    def seconds(self) -> float:
        return self.draws * self.walker.draw_seconds

    @property
    def memory(self) -> int:
        return self._rows * self.walker.state_bytes

    def identity(self) -> tuple[Any, ...]:
        bands = tuple(band.identity() for band in self.bands)
        return self.walker.identity(), bands, self.draws, self._unit, self._rows, self.key

    def __call__(self, start: int, stop: int) -> list[int]:
        walker, counts = self.walker, np.zeros((len(self.bands), 2), dtype=np.int64)
        for unit in range(start, stop):
            rng = np.random.default_rng([*self.key, unit])
            draws = min(self._unit, self.draws - unit * self._unit)
            for done in range(0, draws, self._rows):
                leave_if_abandoned()
                states = walker.draw(min(self._rows, draws - done), rng)
                counts += np.count_nonzero(walker.sides(states, self.bands), axis=2)
        return list(map(int, counts.ravel()))

    @property
    def _unit(self) -> int:
        return max(1, int(_UNIT_SECONDS / self.walker.draw_seconds))

    @property
    def _rows(self) -> int:
        return max(1, min(_BATCH_BYTES // self.walker.state_bytes, _MOST_ROWS, self._unit))
