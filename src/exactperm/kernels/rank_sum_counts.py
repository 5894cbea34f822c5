"""Lower tails of many rank sums by counting. The proofs are in docs/algorithms/columns.md.

`levels` has the scores of all the columns in row 0, and their counts in row 1. A question is a row
(first level, end of the levels, level left out or −1, sign, picks, cut). It asks for the chance
that `picks` of those items, at most half, have scores whose sum times the sign is at most `cut`.

An answer is a row (log of a scale, that chance, the same for a sum below `cut`, the most by which
either is wrong), the last three in units of the scale. A kernel leaves it alone if it would cost
more than the question's budget, in nanoseconds of counted work. `urn` and `sums` are scratch, with
room for the most items in a question.
"""

import math

import numpy as np

from exactperm.arrays import Floats, Ints
from exactperm.kernels.jit import kernel

ROUNDING = 2.0**-53
# Counts of subsets stay this far within the range of floats.
_LOG_MOST_SUBSETS = 650.0
MOST_BRANCHED_LEVELS, _DEEPEST = 64, 24
# Nanoseconds for a step of `branch`; and how far light branches hold back their number's growth.
_STEP, _GROWTH = 3, 0.9
_RESCALE = 1e-100
MOST_ENTRIES = 2**21


@kernel
def load(levels: Ints, questions: Ints, row: int, urn: Ints) -> tuple[int, int, int, int]:
    """Put a question's signed scores in `urn`, as `levels` has them, ascending from 0 with gcd 1.

    Returns the numbers of levels and of items, and the origin and step that were taken out.
    """
    first, end, sign = questions[row, 0], questions[row, 1], questions[row, 3]
    kept = size = origin = step = 0
    for place in range(end - first):
        level = first + place if sign > 0 else end - 1 - place
        if level == questions[row, 2]:
            continue
        if not kept:
            origin = sign * levels[0, level]
        urn[0, kept], urn[1, kept] = sign * levels[0, level] - origin, levels[1, level]
        if kept and step != 1:
            gap = urn[0, kept] - urn[0, kept - 1]
            while gap and gap != step:
                step, gap = gap, step % gap
        kept, size = kept + 1, size + levels[1, level]
    if step > 1:
        for level in range(kept):
            urn[0, level] = urn[0, level] >> 1 if step == 2 else urn[0, level] // step
    return kept, size, origin, max(step, 1)


@kernel
def running_sums(urn: Ints, kept: int, sums: Ints) -> None:
    """`sums[i]` becomes the sum of the i lowest items."""
    item = sums[0] = 0
    for level in range(kept):
        for _ in range(urn[1, level]):
            sums[item + 1] = sums[item] + urn[0, level]
            item += 1


@kernel
def _binomials(size: int, most: int, odds: float, table: Floats, row: int) -> None:
    """C(size, k) up to k = `most`, exact under 2⁵³; or with `odds`, the binomial law's chances.

    Each step from 0, or from the mode, costs 4 roundings.
    """
    if odds:
        mode = min(int(size * odds / (1 + odds)), most)
        log = math.lgamma(size + 1) - math.lgamma(mode + 1) - math.lgamma(size - mode + 1)
        table[row, mode] = math.exp(log + mode * math.log(odds) - size * math.log1p(odds))
        for k in range(mode + 1, most + 1):
            table[row, k] = table[row, k - 1] * ((size - k + 1) * odds / k)
        for k in range(mode, 0, -1):
            table[row, k - 1] = table[row, k] * (k / ((size - k + 1) * odds))
        return
    table[row, 0] = 1
    for k in range(1, most + 1):
        ways = table[row, k - 1] * ((size - k + 1) / k)
        if 2 * k > size:
            ways = table[row, size - k]
        elif ways < 2.0**48:
            ways = np.rint(ways)
        elif ways < 2.0**54 and table[row, k - 1] < 2.0**53:
            whole = int(table[row, k - 1])
            ways = float(whole // k * (size - k + 1) + whole % k * (size - k + 1) // k)
        table[row, k] = ways


@kernel
def _log_subsets(size: int, picks: int) -> float:
    """An upper bound on ln C(size, picks), by the entropy."""
    if not picks:
        return 0.0
    return picks * math.log(size / picks) - (size - picks) * math.log(1 - picks / size)


@kernel
def shift(
    levels: Ints,
    questions: Ints,
    budgets: Floats,
    urn: Ints,
    sums: Ints,
    table: Floats,
    ends: Ints,
    prices: Floats,
    answers: Floats,
) -> None:
    """Count the subsets by Streitberg and Röhmel's shift algorithm (1986); the scale is one subset.

    Entry e of row k counts the sets of k items so far whose sum is at most e above the least sum of
    k. It is right wherever such a set can still end at or below the cut, and constant from
    `ends[k]` on. So the last pick needs no row, and two picks cost a single pass. More cost about
    items × (picks − 2) × the cut's height / 5. A question that is left gets its cost in `prices`.
    `table` and `ends` are scratch.
    """
    for row in range(len(questions)):
        kept, size, origin, step = load(levels, questions, row, urn)
        picks = questions[row, 4]
        cut = questions[row, 5] - picks * origin
        cut, spare = cut // step, cut % step
        running_sums(urn, kept, sums)
        height = cut - sums[picks]
        if height < 0 or not picks:
            answers[row, 0] = answers[row, 3] = 0.0
            answers[row, 1], answers[row, 2] = height >= 0, height + (spare > 0) > 0
            continue
        width = height + 1
        cost = (picks - 2) * (size * (8 + height / 30) + height)
        prices[row] = cost if picks * width <= len(table) else math.inf
        if prices[row] > budgets[row]:
            continue
        for k in range(picks):
            table[k * width], ends[k] = k == 0, 0
        last, inclusive, below = picks - 1, 0.0, 0.0
        for item in range(size):
            score = sums[item + 1] - sums[item]
            for k in range(min(item, last), max(picks - size + item, 0) - 1, -1):
                room = cut - sums[k] - (sums[item + picks - k] - sums[item])
                if room < 0:
                    break
                source, end = k * width, min(room, ends[k])
                if k == last:
                    inclusive += table[source + end]
                    below += table[source + min(room - 1, end)] if room else 0.0
                    continue
                target, rise = source + width, score - (sums[k + 1] - sums[k])
                if ends[k + 1] < rise + end:
                    constant = table[target + ends[k + 1]]
                    for entry in range(target + ends[k + 1], target + rise + end):
                        table[np.uint64(entry + 1)] = constant
                    ends[k + 1] = rise + end
                # Unsigned, so that the loop becomes vector code.
                into, out_of = np.uint64(target + rise), np.uint64(source)
                for entry in range(end + 1):
                    table[into + np.uint64(entry)] += table[out_of + np.uint64(entry)]
        roundings = size + 3 * picks + 2000.0
        if _log_subsets(size, picks) <= _LOG_MOST_SUBSETS:
            total = 1.0
            for k in range(1, picks + 1):
                total *= (size - k + 1) / k
            log_total = math.log(total)
        elif inclusive < 1e280:  # The subsets are too many, but those of a far tail are not.
            log_total = (
                math.lgamma(size + 1) - math.lgamma(picks + 1) - math.lgamma(size - picks + 1)
            )
            roundings += 64 * math.lgamma(size + 1)
        else:
            prices[row] = math.inf
            continue
        answers[row, 0], answers[row, 1] = -log_total, inclusive
        answers[row, 2] = inclusive if spare else below
        answers[row, 3] = inclusive * roundings * ROUNDING


@kernel
def _tabulate(sums: Ints, low: int, size: int, rows: int, odds: float, table: Floats) -> None:
    """Entry e of row k: the sets of k items whose sum is at most e above the least.

    They are counted, or weighed, as by `_binomials`.
    """
    table[0, 0], odds = math.exp(-size * math.log1p(odds)), odds if odds else 1.0
    for item in range(size):
        score = sums[low + item + 1] - sums[low + item]
        for k in range(min(item, rows - 1), -1, -1):
            start = np.uint64(score - (sums[low + k + 1] - sums[low + k]))
            filled = sums[low + item] - sums[low + item - k] - (sums[low + k] - sums[low])
            for entry in range(filled + 1):
                table[k + 1, start + np.uint64(entry)] += odds * table[k, entry]
    for k in range(rows + 1):
        filled = sums[low + size] - sums[low + size - k] - (sums[low + k] - sums[low])
        for entry in range(filled):
            table[k, entry + 1] += table[k, entry]


@kernel
def branch(
    levels: Ints,
    questions: Ints,
    budgets: Floats,
    allowed: Floats,
    urn: Ints,
    sums: Ints,
    answers: Floats,
) -> None:
    """Count the subsets by how many of each level they hold, as Mehta and Patel's network (1983).

    A branch is closed once its least and greatest sums lie on one side of the cut, or only a few
    items are left, whose sums are in a table. A light one, or one that Bernstein's inequality all
    but settles, is left as doubt, which may be `allowed[:, 0]` of the chance plus `allowed[:, 1]`.
    Under 2⁵³ subsets, the scale is one subset. The cost is the number of branches.
    """
    path, after = np.empty((5, _DEEPEST), np.int64), np.empty((4, _DEEPEST))
    for row in range(len(questions)):
        kept, size, origin, step = load(levels, questions, row, urn)
        picks, share = questions[row, 4], questions[row, 4] / max(size, 1)
        if kept < 2:
            continue
        # Where counts would overflow, every subset gets the same chance as a run of coin tosses.
        odds = share / (1 - share) if _log_subsets(size, picks) > _LOG_MOST_SUBSETS else 0.0
        # Starting from the end with the heavy ties leaves the narrowest range of sums.
        rises, left, mean, squares = urn[1, 0] >= urn[1, kept - 1], 0, 0.0, 0.0
        for depth in range(kept - 2, -1, -1):
            level, other = (depth, depth + 1) if rises else (kept - 1 - depth, kept - 2 - depth)
            left, gap = left + urn[1, other], urn[0, other] - mean
            mean += gap * urn[1, other] / left
            squares += gap * gap * urn[1, other] * (left - urn[1, other]) / left
            if depth < _DEEPEST:  # The level, and the number and spread of the items after it.
                path[0, depth], path[1, depth] = level, left
                after[0, depth], after[1, depth] = mean, 2.00001 * squares / left
                jump = max(abs(urn[0, kept - 1 if rises else 0] - mean), abs(urn[0, other] - mean))
                after[2, depth] = 0.66667 * jump
        # A guess at the cost, for each depth at which the table could take over.
        depths, cost, branches, best, scans = 0, math.inf, 1.0, 1.0, 0.0
        for depth in range(min(kept - 1, _DEEPEST)):
            level, left = path[0, depth], path[1, depth]
            count, rows = urn[1, level], min(picks, left)
            scans += branches * (10 + min(count, 1 + share * (count + left)))
            span = urn[0, kept - 1] - urn[0, level + 1] if rises else urn[0, level - 1]
            listing = left * rows * (3 + span * min(rows, left / 3) / 30) if span else 0.0
            if listing + _STEP * scans < cost and (not span or left * odds < 100):
                depths, cost, best = depth + 1, listing + _STEP * scans, branches
            by_count = count * left / (count + left)
            by_sum = left * after[1, depth] / (after[0, depth] - urn[0, level]) ** 2.0
            choices = 4 * math.sqrt(min(by_count, by_sum) * share * (1 - share))
            branches *= (1 + min(count, left, choices)) ** _GROWTH
        if cost > 2 * budgets[row]:
            continue
        cut = questions[row, 5] - picks * origin
        cut, spare = cut // step, cut % step
        running_sums(urn, kept, sums)
        # Rows 2d and 2d + 1: the ways to pick from the level at depth d, and from those after it.
        ways = np.empty((2 * depths + 1, picks + 1))
        _binomials(size, picks, odds, ways, 2 * depths)
        for depth in range(depths):
            level, left = path[0, depth], path[1, depth]
            _binomials(urn[1, level], min(picks, urn[1, level]), odds, ways, 2 * depth)
            _binomials(left, min(picks, left), odds, ways, 2 * depth + 1)
        left = path[1, depths - 1]
        low, rows = size - left if rises else 0, min(picks, left)
        half = min(rows, left // 2)
        widest = sums[low + left] - sums[low + left - half] - (sums[low + half] - sums[low])
        if rows * widest > MOST_ENTRIES:
            continue
        table = np.zeros((rows + 1, widest + 1))
        if widest:
            _tabulate(sums, low, left, rows, odds, table)
        total, steps = ways[2 * depths, picks], 0
        light = total * (0.2 * allowed[row, 0] + allowed[row, 1]) / (4 + best**0.7)
        while _STEP * steps <= budgets[row]:
            below = inclusive = doubt = 0.0
            depth, after[3, 0], terms = 0, 1.0, steps
            path[2, 0], path[3, 0], path[4, 0] = picks, cut, max(picks - path[1, 0], 0)
            while depth >= 0 and _STEP * steps <= budgets[row]:
                level, left, wanted = path[0, depth], path[1, depth], path[2, depth]
                low, is_closed = size - left if rises else 0, True
                for taken in range(path[4, depth], min(wanted, urn[1, level]) + 1):
                    steps += 1
                    rest, room = wanted - taken, path[3, depth] - taken * urn[0, level]
                    least = sums[low + rest] - sums[low]
                    if least > room:
                        continue
                    most = sums[low + left] - sums[low + left - rest]
                    weight = after[3, depth] * ways[2 * depth, taken]
                    mass = weight * ways[2 * depth + 1, rest]
                    if most < room:
                        below, inclusive = below + mass, inclusive + mass
                    elif most == least:
                        inclusive += mass
                    elif depth == depths - 1:
                        inclusive += weight * table[rest, room - least]
                        below += weight * table[rest, room - least - 1] if room > least else 0.0
                    elif mass < light:
                        doubt += mass / 2
                    else:
                        gap = room - rest * after[0, depth]
                        far = max(abs(gap) - 1e-12 * rest * urn[0, kept - 1], 0.0)
                        far *= far / (
                            min(rest, left - rest) * after[1, depth] + far * after[2, depth]
                        )
                        beyond = mass * math.exp(-min(far, 100.0)) if far > 1 else mass
                        steps += 4
                        if beyond < light:
                            sure = mass - beyond if gap > 0 else 0.0
                            below, inclusive, doubt = (
                                below + sure,
                                inclusive + sure,
                                doubt + beyond / 2,
                            )
                            continue
                        path[4, depth], is_closed = taken + 1, False
                        depth += 1
                        after[3, depth], path[2, depth], path[3, depth] = weight, rest, room
                        path[4, depth] = max(rest - path[1, depth], 0)
                        break
                depth -= is_closed
            if depth >= 0:
                break
            found = inclusive + doubt
            enough = allowed[row, 0] * found + allowed[row, 1] * total
            if doubt <= enough:
                answers[row, 0], answers[row, 1] = -math.log(total), found
                answers[row, 2] = found if spare else below + doubt
                roundings = steps - terms + 8 * picks + 2000.0
                if widest:
                    roundings += 3 * path[1, depths - 1] + widest
                if odds:  # The modes' logarithms, and what may have underflowed.
                    roundings += (depths + 2) * (64 * math.lgamma(size + 1) + 4 * picks)
                    doubt += 1e-290
                answers[row, 3] = doubt + found * roundings * ROUNDING
                break
            light = min(light, doubt) * min(0.1, enough / doubt / 4)


@kernel
def condition(
    levels: Ints,
    questions: Ints,
    slight: float,
    urn: Ints,
    sums: Ints,
    work: Floats,
    answers: Floats,
    terms: Ints,
    weights: Floats,
) -> None:
    """Split each tail into a hypergeometric mixture, by the k picks outside the level left out.

    Given k, the tail is 0 or 1 where the cut is out of range. Else the inequalities
    of Cantelli, Bernstein and Serfling (1974) bound it. `answers` gets the sum of the terms that
    this settles to within `slight` of the tail. The other k go to `terms[row, 1:]`, with their
    number in `terms[row, 0]`, even if they do not all fit. Their chances go to `weights[row, 1:]`,
    with a lower bound on the tail in `weights[row, 0]`, in the answer's scale. The cost is linear.

    `work` is scratch. For each k it has the chance, times a power of `_RESCALE`; that power; and
    three bounds on the tail.
    """
    for row in range(len(questions)):
        kept, size, origin, step = load(levels, questions, row, urn)
        running_sums(urn, kept, sums)
        picks, tied = questions[row, 4], levels[1, questions[row, 2]]
        score = questions[row, 3] * levels[0, questions[row, 2]]
        first, last = max(picks - tied, 0), min(picks, size)
        mode = min(max((picks + 1) * (size + 1) // (size + tied + 2), first), last)
        work[0, mode], work[1, mode], whole = 1.0, 0.0, 1.0
        for place in range(1, last - first + 1):
            k = mode + place if mode + place <= last else last - place
            upper, near = (k, k - 1) if k > mode else (k + 1, k + 1)
            gain, loss = (size - upper + 1) * (picks - upper + 1), upper * (tied - picks + upper)
            chance = work[0, near] * (gain / loss if k > mode else loss / gain)
            is_tiny = chance < _RESCALE
            work[0, k], work[1, k] = (
                chance / _RESCALE if is_tiny else chance,
                work[1, near] + is_tiny,
            )
            whole += 0.0 if work[1, k] else chance
        mean, variance = sums[size] / max(size, 1), 0.0
        for level in range(kept):
            variance += urn[1, level] * (urn[0, level] - mean) ** 2.0 / size
        span, power = float(urn[0, kept - 1]) if kept else 0.0, math.inf
        for k in range(first, last + 1):
            cut = questions[row, 5] - (picks - k) * score - k * origin
            least, most = step * sums[k], step * (sums[size] - sums[size - k])
            low = high = 1.0 if most <= cut else 0.0
            strict = 1.0 if most < cut else 0.0
            if least <= cut <= most and least < most:
                fewer, gap = min(k, size - k), cut / step - k * mean
                far = max(abs(gap) - 1e-12 * k * span, 0.0)
                spread = fewer * variance * (size - fewer) / (size - 1)
                serfling = 2 / (fewer * (1 - (fewer - 1) / size) * span * span)
                bernstein = 0.5 / (fewer * variance + max(mean, span - mean) * far / 3)
                beyond = math.exp(-min(far * far * max(serfling, bernstein), 200.0))
                beyond = min(1.00001 * min(beyond, spread / (spread + far * far)), 1.0)
                low, high = (1 - beyond, 1.0) if gap > 0 else (0.0, beyond)
                strict = -1.0  # Between the same bounds.
            work[2, k], work[3, k], work[4, k] = low, high, strict
            if high:
                power = min(power, work[1, k])
        floor, power = 0.0, power if power < math.inf else 0.0
        for k in range(first, last + 1):
            depth = work[1, k] - power
            work[0, k] *= 1.0 if depth == 0 else _RESCALE if depth == 1 else 0.0
            floor += work[0, k] * work[2, k]
        inclusive = strict = doubt = 0.0
        found = 0
        for k in range(first, last + 1):
            chance, low, high = work[0, k], work[2, k], work[3, k]
            if high and not chance:
                doubt += 2 * _RESCALE * _RESCALE
            elif work[4, k] >= 0:
                inclusive, strict = inclusive + chance * high, strict + chance * work[4, k]
            elif chance * (high - low) <= slight * floor:
                # The end that the inequality does not give is by far the nearer.
                value = chance if high == 1 else 0.0
                inclusive, strict = inclusive + value, strict + value
                doubt += chance * (high - low + ROUNDING * (high == 1))
            else:
                found += 1
                if found < terms.shape[1]:
                    terms[row, found], weights[row, found] = k, chance
        terms[row, 0], weights[row, 0] = found, floor
        answers[row, 0] = power * math.log(_RESCALE) - math.log(whole)
        answers[row, 1], answers[row, 2], answers[row, 3] = inclusive, strict, doubt
