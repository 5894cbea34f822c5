"""Walks among the directions in which k groups' totals can be tilted.

A direction z is a unit vector at right angles to the `roots` of the groups' shares, and gives group
g the slope z[g] / roots[g]. Its mass is about E exp(Σ slope × total score), for `scores` that
ascend and are each held by so many `ties`.
"""

import math

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel

_MOST_SCALINGS = 200
# A group's mean count may be off by this many of its standard deviations.
_CLOSE = 0.05
# So much of a step's momentum is kept for the next.
_KEPT = 0.85
# The rows of `work`.
_SLOPE, _LEVEL, _FACTOR, _TOTAL, _ROW, _HERE, _THERE, _PULL, _NEW_PULL, _PUSH, _NEW_PUSH = range(11)
WORK_ROWS = 11


@kernel
def _level(scores: Floats, ties: Floats, sizes: Floats, work: Floats) -> None:
    """A strong tilt scales slowly, unless two groups start level where they would meet."""
    groups = len(sizes)
    for group in range(groups):
        slope, below, under, row = work[_SLOPE, group], 0.0, -math.inf, 0
        for other in range(groups):
            if work[_SLOPE, other] < slope:
                below, under = below + sizes[other], max(under, work[_SLOPE, other])
        while row < len(ties) - 1 and below >= ties[row]:
            below, row = below - ties[row], row + 1
        work[_TOTAL, group] = (slope - under) * scores[row] if under > -math.inf else 0.0
    for group in range(groups):
        level = 0.0
        for other in range(groups):
            level += work[_TOTAL, other] * (work[_SLOPE, other] <= work[_SLOPE, group])
        work[_LEVEL, group] = level


@kernel
def _log_mass(
    scores: Floats,
    ties: Floats,
    sizes: Floats,
    roots: Floats,
    by_row: Floats,
    by_group: Floats,
    work: Floats,
) -> float:
    """At `_THERE`, but for a constant, by Sinkhorn's scaling. `_NEW_PULL` gets the gradient.

    The table is kept twice, so that both products are sums of vectors.
    """
    (rows, groups), log_mass = by_row.shape, 0.0
    for group in range(groups):
        work[_SLOPE, group] = work[_THERE, group] / roots[group]
    _level(scores, ties, sizes, work)
    for row in range(rows):
        top = -math.inf
        for group in range(groups):
            by_row[row, group] = scores[row] * work[_SLOPE, group] - work[_LEVEL, group]
            top = max(top, by_row[row, group])
        log_mass += ties[row] * top
        for group in range(groups):
            cell = math.exp(max(by_row[row, group] - top, -200.0))
            by_row[row, group] = by_group[group, row] = cell
    for group in range(groups):
        work[_TOTAL, group] = 1.0
    for _ in range(_MOST_SCALINGS):
        for row in range(rows):
            work[_ROW, row] = 0.0
        for group in range(groups):
            factor = sizes[group] / work[_TOTAL, group]
            work[_FACTOR, group], work[_TOTAL, group] = factor, 0.0
            for row in range(rows):
                work[_ROW, row] += factor * by_group[group, row]
        for row in range(rows):
            factor = ties[row] / work[_ROW, row]
            for group in range(groups):
                work[_TOTAL, group] += factor * by_row[row, group]
        worst = 0.0
        for group in range(groups):
            lack = sizes[group] - work[_FACTOR, group] * work[_TOTAL, group]
            worst = max(worst, lack * lack / sizes[group])
        if worst <= _CLOSE**2:
            break
    for group in range(groups):
        log_mass += sizes[group] * (work[_LEVEL, group] - math.log(work[_FACTOR, group]))
        work[_NEW_PULL, group] = 0.0
    for row in range(rows):
        log_mass += ties[row] * math.log(work[_ROW, row])
        factor = scores[row] * ties[row] / work[_ROW, row]
        for group in range(groups):
            work[_NEW_PULL, group] += factor * by_row[row, group]
    for group in range(groups):
        work[_NEW_PULL, group] *= work[_FACTOR, group] / roots[group]
    return log_mass


@kernel
def _log_first(poles: Floats, leans: Floats, work: Floats) -> float:
    """The first law's log density at `_THERE` against the uniform law, but for a constant.

    That is 1, and for each pole a term by the bin of the cosine with it.
    """
    density, groups, bins = 1.0, poles.shape[1], leans.shape[1]
    for pole in range(len(poles)):
        cosine = 0.0
        for group in range(groups):
            cosine += poles[pole, group] * work[_THERE, group]
        if cosine > 0:
            lean = leans[pole, min(int(cosine * bins), bins - 1)]
            density += lean * max(1 - cosine**2, 1e-9) ** (2 - groups / 2)
    return math.log(density)


@kernel
def _make_tangent(roots: Floats, work: Floats, vector: int, point: int) -> float:
    """Returns the squared length."""
    along, outward, square = 0.0, 0.0, 0.0
    for group in range(len(roots)):
        along += work[vector, group] * roots[group]
        outward += work[vector, group] * work[point, group]
    for group in range(len(roots)):
        work[vector, group] -= along * roots[group] + outward * work[point, group]
        square += work[vector, group] ** 2
    return square


@kernel
def _next_above(roots: Floats, work: Floats, point: int, group: int) -> int:
    """The group with the next higher slope; the highest is its own."""
    own, least, found = work[point, group] / roots[group], math.inf, group
    for other in range(len(roots)):
        if own < work[point, other] / roots[other] < least:
            least, found = work[point, other] / roots[other], other
    return found


@kernel
def _trade(roots: Floats, axes: Floats, group: int, other: int, work: Floats) -> bool:
    """Reflect so that two groups trade axes. If they are one, it trades places with the next above
    it instead. Returns whether a like step would lead back.
    """
    is_rise, square, point, push = group == other, 1e-300, 0.0, 0.0
    other = _next_above(roots, work, _HERE, group) if is_rise else other
    for at in range(len(roots)):
        rise = ((at == group) - (at == other)) / roots[at]
        work[_ROW, at] = mirror = rise if is_rise else axes[group, at] - axes[other, at]
        square += mirror * mirror
        point, push = point + mirror * work[_HERE, at], push + mirror * work[_PUSH, at]
    for at in range(len(roots)):
        work[_THERE, at] = work[_HERE, at] - 2 * point / square * work[_ROW, at]
        work[_NEW_PUSH, at] = work[_PUSH, at] - 2 * push / square * work[_ROW, at]
    return not is_rise or (other != group and _next_above(roots, work, _THERE, other) == group)


@kernel
def _glide(roots: Floats, stride: float, kick: float, work: Floats) -> None:
    """Half a kick, and then Hamilton's motion along a great circle (Byrne and Girolami 2013)."""
    for group in range(len(roots)):
        work[_NEW_PUSH, group] = work[_PUSH, group] + kick * work[_PULL, group]
    speed = math.sqrt(_make_tangent(roots, work, _NEW_PUSH, _HERE))
    cosine, sine = math.cos(stride * speed), math.sin(stride * speed)
    along = square = 0.0
    for group in range(len(roots)):
        here, push = work[_HERE, group], work[_NEW_PUSH, group]
        work[_THERE, group] = cosine * here + sine / speed * push
        work[_NEW_PUSH, group] = cosine * push - sine * speed * here
        along += work[_THERE, group] * roots[group]
        square += work[_THERE, group] ** 2
    # The mass rises steeply off the sphere, so rounding errors would feed on themselves.
    for group in range(len(roots)):
        work[_THERE, group] = (work[_THERE, group] - along * roots[group]) / math.sqrt(square)


@kernel
def anneal(
    scores: Floats,
    ties: Floats,
    sizes: Floats,
    roots: Floats,
    axes: Floats,
    poles: Floats,
    leans: Floats,
    heats: Floats,
    strides: Floats,
    pairs: Ints,
    normals: Floats,
    exponentials: Floats,
    by_row: Floats,
    by_group: Floats,
    work: Floats,
    points: Floats,
    logs: Floats,
) -> int:
    """Walk each of the `points`, by steps that preserve mass^heat × first law^(1 − heat).

    In a step the groups that `pairs[chain, step]` names trade, or else the point glides with partly
    fresh momentum (Horowitz 1991). The rows of `logs` get the annealing's weight, and the last
    point's mass and first law. Returns the glides that were accepted.
    Cost: O(cells) a scaling.
    """
    groups, accepted = len(sizes), 0
    for chain in range(len(points)):
        log_weight = mass = first = kinetic = 0.0
        for step in range(len(heats)):
            heat, pair = heats[step], pairs[chain, step]
            log_weight += (heat - heats[max(step - 1, 0)]) * (mass - first)
            kick, glides = strides[step] * heat / 2, step > 0 and pair < 0
            if step == 0:
                for group in range(groups):
                    work[_THERE, group] = points[chain, group]
                    work[_NEW_PUSH, group] = normals[chain, 0, group]
            elif glides:
                for group in range(groups):
                    fresh = math.sqrt(1 - _KEPT**2) * normals[chain, step, group]
                    work[_PUSH, group] = _KEPT * work[_PUSH, group] + fresh
                kinetic = _make_tangent(roots, work, _PUSH, _HERE) / 2
                _glide(roots, strides[step], kick, work)
            elif not _trade(roots, axes, pair // groups, pair % groups, work):
                continue
            new_mass = _log_mass(scores, ties, sizes, roots, by_row, by_group, work)
            new_first = _log_first(poles, leans, work)
            gain = heat * (new_mass - mass) + (1 - heat) * (new_first - first)
            if glides:
                for group in range(groups):
                    work[_NEW_PUSH, group] += kick * work[_NEW_PULL, group]
                gain += kinetic - _make_tangent(roots, work, _NEW_PUSH, _THERE) / 2
            if step == 0 or gain > -exponentials[chain, step]:
                mass, first, accepted = new_mass, new_first, accepted + glides
                for group in range(groups):
                    work[_HERE, group] = work[_THERE, group]
                    work[_PULL, group] = work[_NEW_PULL, group]
                    work[_PUSH, group] = work[_NEW_PUSH, group]
            elif glides:
                for group in range(groups):
                    work[_PUSH, group] = -work[_PUSH, group]
        for group in range(groups):
            points[chain, group] = work[_HERE, group]
        logs[0, chain], logs[1, chain], logs[2, chain] = log_weight, mass, first
    return accepted
