"""Sectors that make up the tail, each with a tilt under which its part of the edge is typical."""

import math
from bisect import bisect
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from exactperm.arrays import Bools, Floats
from exactperm.engines.k_sample.fourier.tilting import Factors, JointTilt, saddle
from exactperm.engines.k_sample.sectors.disc import Disc, directions
from exactperm.engines.k_sample.sectors.envelope import Envelope
from exactperm.errors import TooLargeError
from exactperm.lazy import cached_property

NO_COVER = "No tilts cover this tail."
# How far, in logs, a sector's plane may rise above the likeliest point of the tail.
# The larger the sample, the smoother its law, and the wider the sectors that it bears.
_SLACKS, _SIZES = (0.7, 1.5, 3.5), (70, 1000)
# The mesh has this many arcs to the width of a sector in a normal law, and at most so many.
_ARCS, _MOST_ARCS = 24, 2**14
# Nearer the centre than so many deviations, a tilt would hardly fall along its sector.
_LEAST_RADIUS = 1.5
_LEAST_COSINE = 0.1
# A plane that rises further over the tail, in logs, gives no useful bound, and soon overflows.
_MOST_RISE = 200
_MOST_TILTS, MOST_LEVELS = 1000, 300_000
_SADDLE_SECONDS = 1e-3
_LEVEL_SECONDS = 3e-6
# All that a sector costs for each distinct score, from its tilt to its tables.
_SECTOR_LEVEL_SECONDS = 1.8e-6
# What is held for each distinct score.
_SECTOR_BYTES, _TILT_BYTES = 260, 40


@dataclass(frozen=True, eq=False)
class Sector:
    """The tail between two angles, at most 60° apart. The tilt's plane falls along all its rays.

    `groups` are the disc's groups in the tilt's order: the totals of the first two are its axes.
    """

    disc: Disc
    tilt: JointTilt
    angles: tuple[float, float]
    groups: tuple[int, ...] = (0, 1, 2)

    @cached_property
    def basis(self) -> Floats:
        return self.disc.basis[list(self.groups[:2])]

    @cached_property
    def centre(self) -> Floats:
        return self.disc.centre[list(self.groups[:2])]

    @cached_property
    def rates(self) -> Floats:
        """In the disc's coordinates."""
        return self.tilt.rates @ self.basis

    @cached_property
    def walls(self) -> Floats:
        return directions(np.array(self.angles))

    @cached_property
    def height(self) -> float:
        """Of the plane at the centre."""
        return self.tilt.log_scale - float(self.tilt.rates @ self.centre)

    @cached_property
    def envelope(self) -> Envelope:
        return Envelope.of(self.tilt)

    def log_peak(self, radius: float) -> float:
        """A bound on the plane in the sector, from this radius on. It is highest on a wall."""
        # On the lattice, a wall is rounded to whole numbers, which turns it by less than this.
        turn = 1e-7 * math.sqrt(max(self.disc.sizes) / min(self.disc.sizes))
        fall = float((self.walls @ self.rates).min()) - turn * math.hypot(*self.rates)
        return self.height - radius * fall + self.tilt.scale_error

    @cached_property
    def log_guess(self) -> float:
        """About the log of the sector's chance, by Laplace's method. No bound rests on it."""
        inverse, radius = np.linalg.inv(self.basis), max(self.disc.radii[0], 0)
        covariance = inverse @ self.tilt.totals_covariance @ inverse.T
        steepness = math.sqrt(max(self.rates @ covariance @ self.rates, 0))
        across = math.sqrt(max(np.linalg.det(covariance) * self.rates @ self.rates, 0))
        arc = max(radius, self.disc.deviation) * (self.angles[1] - self.angles[0])
        share = min(arc * steepness / (2.5 * across + 1e-300), 1) / (1 + 2.5 * steepness)
        log_share = math.log(max(share, 1e-4)) + self.tilt.log_size_chance
        x, y = inverse @ (self.tilt.moments[0][:2] - self.centre)
        middle = sum(self.angles) / 2
        angle = middle + math.remainder(math.atan2(y, x) - middle, math.tau)
        ray = directions(np.clip([angle], *self.angles))[0]
        return min(self.height - radius * float(ray @ self.rates) + log_share, 0)

    def on_shortest_axes(self) -> "Sector":
        """With the group whose total varies most as the last, which makes the window smallest."""
        covariance = self.tilt.totals_covariance
        last = int(np.argmax([*covariance.diagonal(), covariance.sum() * (1 + 1e-6)]))
        groups = (*(group for group in range(3) if group != last), last)
        parameters = np.pad(self.tilt.parameters.reshape(2, 2), ((0, 0), (0, 1)))[:, groups]
        sizes = tuple(self.disc.sizes[group] for group in groups)
        factors = Factors.of_items(*self.disc.levels, sizes, self.disc.runs)
        tilt = JointTilt(factors, (parameters[:, :2] - parameters[:, 2:]).ravel())
        return Sector(self.disc, tilt, self.angles, groups)


@dataclass(frozen=True, eq=False)
class Cover:
    """The sectors to add up, the likeliest first; those that are only bounded; and the cost."""

    sectors: list[Sector]
    negligible: list[Sector]
    seconds: float

    @property
    def steepness(self) -> float:
        """About how fast the log of the tail falls with the log of the disc's radius."""
        return math.hypot(*self.sectors[0].rates) * max(self.sectors[0].disc.radii[0], 0)

    @cached_property
    def log_guess(self) -> float:
        """About the log of the chance of the tail within the wedge."""
        return float(np.logaddexp.reduce([sector.log_guess for sector in self.sectors]))


def cover(disc: Disc, rtol: float, seconds: float = math.inf, memory: float = math.inf) -> Cover:
    """Open a sector at the likeliest arc that is left, until all the others are negligible."""
    if len(disc.levels[0]) > MOST_LEVELS:
        raise TooLargeError(NO_COVER)
    mesh, arcs = _Mesh(disc), []
    owners = np.full(mesh.count, -1)
    slack = _SLACKS[bisect(_SIZES, sum(disc.sizes))]
    top = floor = -disc.factors.log_total - 30
    while (is_open := (owners < 0) & (mesh.lowest > floor)).any():
        at = int(np.where(is_open, mesh.lowest, -np.inf).argmax())
        before = float(mesh.lowest[at])
        height = before if mesh.is_settled[at] else mesh.refine(at, floor - 2 * slack)
        top = max(top, height)
        # If the best plane is hardly lower, no other arc can be much likelier.
        if height > before - slack / 2:
            owner, ceiling = int(mesh.owners[at]), (top + height) / 2 + slack
            start, stop = _run_about(is_open & (mesh.plane(owner) <= ceiling), at, mesh.widest)
            owners[start:stop] = owner
            arcs.append((start, stop))
            mesh.seconds += len(disc.factors.times) * _SECTOR_LEVEL_SECONDS
        held = len(disc.factors.times) * (len(arcs) * _SECTOR_BYTES + len(mesh.tilts) * _TILT_BYTES)
        if mesh.seconds > seconds or held > memory:
            raise TooLargeError(NO_COVER)
        floor = top + math.log(rtol / 1e3) + mesh.log_share
    sectors = [mesh.sector(int(owners[start]), start, stop) for start, stop in arcs]
    labels = np.where(owners < 0, mesh.owners, -1)
    ends = {*(np.flatnonzero(np.diff(labels)) + 1).tolist(), *range(0, mesh.count, mesh.widest)}
    rest = pairwise([*sorted(ends), mesh.count])
    negligible = [mesh.sector(int(labels[a]), a, b) for a, b in rest if labels[a] >= 0]
    if not sectors:
        raise TooLargeError(NO_COVER)
    sectors = sorted((s.on_shortest_axes() for s in sectors), key=lambda s: -s.log_guess)
    highest = max(sector.log_peak(disc.radii[0]) for sector in (*sectors, *negligible))
    if highest > sectors[0].log_guess + _MOST_RISE:
        raise TooLargeError(NO_COVER)
    return Cover(sectors, negligible, mesh.seconds)


def _run_about(fits: Bools, at: int, widest: int) -> tuple[int, int]:
    """The run of arcs that fit about this one, of at most `widest`."""
    gaps = np.concatenate([[-1], np.flatnonzero(~fits), [len(fits)]])
    after = int(np.searchsorted(gaps, at))
    start, stop = int(gaps[after - 1]) + 1, int(gaps[after])
    start = max(start, min(at - widest // 2, stop - widest))
    return start, min(stop, start + widest)


class _Mesh:
    """Short arcs of the edge, each with the lowest of the planes that have been found."""

    def __init__(self, disc: Disc) -> None:
        self.disc, self.radius = disc, max(disc.radii[0], 0)
        size, deviations = sum(disc.sizes), self.radius / disc.deviation
        # Near the greatest radius, the arcs must tell single arrangements apart.
        steepness = max(deviations, 2) / max(1 - deviations**2 / (size - 1), 0.02) ** 2
        self.widest = min(int(_ARCS * steepness), _MOST_ARCS)
        self.count = self.widest * 6 // disc.copies
        self.angles = np.linspace(0, disc.span, self.count + 1)
        self.units = directions(self.angles)
        self.lowest = np.full(self.count, np.inf)
        self.owners = np.zeros(self.count, dtype=np.int64)
        self.is_settled = np.zeros(self.count, dtype=bool)
        self.tilts: list[JointTilt] = []
        self.log_share, self.seconds, self._top = 0.0, 0.0, -math.inf

    def sector(self, owner: int, start: int, stop: int) -> Sector:
        angles = float(self.angles[start]), float(self.angles[stop])
        return Sector(self.disc, self.tilts[owner], angles)

    def plane(self, owner: int) -> Floats:
        """Its greatest height on each arc; infinite where it does not fall outward."""
        sector = self.sector(owner, 0, 1)
        falls = self.units @ sector.rates
        falls = np.minimum(falls[:-1], falls[1:])
        is_steep = falls > _LEAST_COSINE * math.hypot(*sector.rates)
        return np.where(is_steep, sector.height - self.radius * falls, np.inf)

    def refine(self, at: int, enough: float) -> float:
        """Add the best plane for an arc, and give the arc's height."""
        disc, factors = self.disc, self.disc.factors
        ends = self.units[at : at + 2] * max(self.radius, _LEAST_RADIUS * disc.deviation)
        point = disc.centre[:2] + disc.basis[:2] @ ends.mean(axis=0)
        # A point that has been moved out may be beyond the support, where no rate is too steep.
        outward = 0.2 if self.radius < _LEAST_RADIUS * disc.deviation else 1e-7
        stiffness = np.array([(ends[1] - ends[0]) / 2, ends[0] * outward]) @ disc.basis[:2].T
        is_near = self.lowest[at] < np.inf
        start = self.tilts[self.owners[at]].parameters if is_near else factors.neutral()
        tilt = rough = saddle(factors.outline, point, start, enough, stiffness)[1]
        if factors.outline is not factors:
            tilt = JointTilt(factors, rough.parameters)
            if tilt.log_scale > rough.log_scale + 1:
                tilt = saddle(factors, point, rough.parameters, enough, stiffness)[1]
                self.seconds += len(factors.times) * _LEVEL_SECONDS
        self.seconds += _SADDLE_SECONDS + len(factors.times) * _LEVEL_SECONDS / 30
        self.tilts.append(tilt)
        plane = self.plane(len(self.tilts) - 1)
        self.owners[plane < self.lowest] = len(self.tilts) - 1
        self.lowest = np.minimum(self.lowest, plane)
        self.is_settled[at] = True
        if len(self.tilts) > _MOST_TILTS or self.lowest[at] == np.inf:
            raise TooLargeError(NO_COVER)
        if self.lowest[at] > self._top:
            self._top, self.log_share = float(self.lowest[at]), rough.log_size_chance
        return float(self.lowest[at])
