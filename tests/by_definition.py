"""Scores written from their definitions, and p-values by listing every arrangement."""

from fractions import Fraction as F
from itertools import combinations, product
from statistics import NormalDist

FLIPPED = ("ansari-bradley", "siegel-tukey")
TAILS = {
    "less": {"alternative": "less"},
    "greater": {"alternative": "greater"},
    "doubled": {},
    "distance": {"two_sided": "distance"},
}


def quantile(r, size):
    low = F(NormalDist().inv_cdf(min(r, size + 1 - r) / F(size + 1)))
    return low if 2 * r <= size + 1 else -low


def siegel_tukey(r, size):
    left, order = list(range(1, size + 1)), []
    while left:
        order.append(left.pop(0 if (len(order) + 1) // 2 % 2 == 0 else -1))
    return order.index(r) + 1


OF_RANK = {
    "wilcoxon": lambda r, size: r,
    "mood": lambda r, size: (r - F(size + 1, 2)) ** 2,
    "savage": lambda r, size: sum(F(1, j) for j in range(size + 1 - r, size + 1)),
    "ansari-bradley": lambda r, size: min(r, size + 1 - r),
    "siegel-tukey": siegel_tukey,
    "klotz": lambda r, size: quantile(r, size) ** 2,
    "van-der-waerden": quantile,
    "median": lambda r, size: int(2 * r > size + 1),
}


def rank_scores(values, score, ties):
    def one(value):
        ranks = range(sum(v < value for v in values) + 1, sum(v <= value for v in values) + 1)
        if ties == "midrank":
            return F(score(F(sum(ranks), len(ranks)), len(values)))
        return F(sum(score(r, len(values)) for r in ranks)) / len(ranks)

    return [one(value) for value in values]


def censored_scores(times, events, name, ties):
    if ties == "average":
        keys = [(t, not e) for t, e in zip(times, events, strict=True)]
        order = sorted(keys)
        apart = censored_scores(range(len(keys)), [not c for _, c in order], name, "risk-set")
        return [sum(apart[order.index(k) :][: keys.count(k)]) / keys.count(k) for k in keys]
    survival, weights, hazards = F(1), {}, {}
    for time in sorted(set(times)):
        at_risk = sum(t >= time for t in times)
        hazard = F(sum(e for t, e in zip(times, events, strict=True) if t == time), at_risk)
        weights[time] = {"logrank": 1, "gehan": at_risk, "peto": survival}[name]
        hazards[time] = weights[time] * hazard
        survival *= 1 - hazard
    return [
        sum(h for t, h in hazards.items() if t <= time) - event * weights[time]
        for time, event in zip(times, events, strict=True)
    ]


def scores(x, y, name, ties, events=None, strata=None):
    values = [F(str(value)) for value in [*x, *y]]
    if name == "mean":
        return values
    if name == "conover":
        parts = values[: len(x)], values[len(x) :]
        distances = [abs(v - sum(part) / len(part)) for part in parts for v in part]
        return rank_scores(distances, lambda r, size: r * r, ties)
    if name == "van-elteren":
        within = {s: [v for v, t in zip(values, strata, strict=True) if t == s] for s in strata}
        ranked = {s: rank_scores(within[s], lambda r, size: r / (size + 1), ties) for s in within}
        return [ranked[s][within[s].index(v)] for v, s in zip(values, strata, strict=True)]
    if name == "savage" and ties == "risk-set":
        return [s + 1 for s in censored_scores(values, [1] * len(values), "logrank", ties)]
    if name in OF_RANK:
        return rank_scores(values, OF_RANK[name], ties)
    return censored_scores(values, events, name, ties)


def totals(scores, picks, strata=None):
    """The first sample's total in every arrangement, the observed one first."""
    strata = strata or [0] * len(scores)
    each = []
    for stratum in set(strata):
        members = [score for score, s in zip(scores, strata, strict=True) if s == stratum]
        each.append([sum(c) for c in combinations(members, strata[:picks].count(stratum))])
    return [sum(parts) for parts in product(*each)]


def pvalues(values, flipped=False):
    """Each tail's p-value and mid-p, where `values[0]` is the observed value."""
    observed, mean = values[0], F(sum(values), len(values))

    def tail(key):
        beyond = sum(key(v) > key(observed) for v in values)
        level = sum(key(v) == key(observed) for v in values)
        return F(beyond + level, len(values)), F(2 * beyond + level, 2 * len(values))

    less, greater = tail(lambda v: v if flipped else -v), tail(lambda v: -v if flipped else v)
    doubled = tuple(min(1, 2 * min(pair)) for pair in zip(less, greater, strict=True))
    distance = tail(lambda v: abs(v - mean))
    return {"less": less, "greater": greater, "doubled": doubled, "distance": distance}
