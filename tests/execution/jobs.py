"""Jobs whose outcomes have a closed form, so that a unit lost or done twice shows."""

import os
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Moments:
    """The number, sum and sum of squares of the units. Each unit sleeps for `pause`."""

    kind = "Moments"

    size: int
    seconds: float = 1.0
    pause: float = 0.0
    memory: int = 1

    def identity(self):
        return ("moments",)

    def __call__(self, start, stop):
        if self.pause:
            time.sleep(self.pause * (stop - start))
        below = moments_below
        return [after - before for before, after in zip(below(start), below(stop), strict=True)]


def moments_below(n):
    return [n, n * (n - 1) // 2, n * (n - 1) * (2 * n - 1) // 6]


@dataclass(frozen=True)
class Mapped:
    """`function` of each unit."""

    kind = "Mapped"

    function: object
    size: int
    seconds: float = 1.0
    memory: int = 1

    def identity(self):
        return ("mapped",)

    def __call__(self, start, stop):
        return [self.function(unit) for unit in range(start, stop)]


def process_id(unit):
    time.sleep(0.002)
    return os.getpid()


class Spy:
    """A job that notes the ranges that it is asked for, and raises `error` at the unit `at`."""

    kind = "Spy"

    def __init__(self, job, at=None, error=KeyboardInterrupt):
        self.job, self.at, self.error = job, at, error
        self.size, self.seconds, self.memory = job.size, job.seconds, job.memory
        self.identity = job.identity
        self.ranges = []

    @property
    def units(self):
        return sum(stop - start for start, stop in self.ranges)

    def __call__(self, start, stop):
        if self.at is not None and start <= self.at < stop:
            raise self.error
        self.ranges.append((start, stop))
        return self.job(start, stop)
