"""`python -m crosscheck.familywise [RUNS]`: the chance that pairwise tests make a false claim.

Exits with 1 if a rate is more than three standard errors above its level.
"""

import itertools
import math
import sys
import warnings

import numpy as np

import exactperm as ep

ALPHA = 0.1
# Each group's size and shift, then the options. Groups with one shift are alike.
CASES = {
    "all alike": ((7, 7, 7, 7), (0, 0, 0, 0), {}),
    "three alike, one far": ((7, 7, 7, 7), (0, 0, 0, 9), {}),
    "two alike pairs, unequal sizes": ((4, 10, 5, 9), (0, 0, 3, 3), {}),
    "the same, heavily tied": ((4, 10, 5, 9), (0, 0, 3, 3), {"digits": 0}),
    "mean, three alike, one far": ((4, 6, 10, 7), (0, 0, 0, 9), {"statistic": "mean"}),
    "pairs, three alike, one far": ((10, 10, 10, 10), (0, 0, 0, 9), {"paired": True}),
}


def false_claims(sizes, shifts, options, rng):
    """For skewed data, whether Holm's and whether the joint adjustment rejects a true null."""
    groups = [(rng.exponential(size=n) + s).round(6) for n, s in zip(sizes, shifts, strict=True)]
    is_true = [a == b for a, b in itertools.combinations(shifts, 2)]
    result = ep.pairwise(groups, adjust="westfall-young", n_resamples=499, rng=rng, **options)
    holm = ep.pairwise(groups, **options)
    return [(each.pvalue_adjusted[is_true] <= ALPHA).any() for each in (holm, result)]


def main(runs=1000):
    runs, rng, worst = int(runs), np.random.default_rng(0), 0
    warnings.filterwarnings("ignore", "All the arrangements")
    print(f"| at {ALPHA}, in {runs} runs | Holm | Westfall-Young |\n|---|--:|--:|")
    for name, case in CASES.items():
        rates = np.mean([false_claims(*case, rng) for _ in range(runs)], axis=0)
        print(f"| {name} | {rates[0]:.3f} | {rates[1]:.3f} |", flush=True)
        worst = max(worst, *rates)
    return bool(worst > ALPHA + 3 * math.sqrt(ALPHA * (1 - ALPHA) / runs))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
