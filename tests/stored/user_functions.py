"""Users' statistics. Stored pickles name them and checkpoints hash their code: change nothing."""

import numpy as np


def gap_of_maxima(x, y):
    return x.max() - y.max()


def gap_of_means(x, y, axis):
    return np.mean(x, axis=axis) - np.mean(y, axis=axis)


def sum_of_cubes(x):
    return (x**3).sum()


def range_of_sums(*samples):
    sums = [sample.sum() for sample in samples]
    return max(sums) - min(sums)


def gap_of_firsts(x, y):
    """It runs no line of NumPy's, so its price is the same with every release of that."""
    return sorted(x.tolist())[1] - sorted(y.tolist())[1]


class WeightedGap:
    def __init__(self, weight):
        self.weight = weight

    def __call__(self, x, y):
        return x.max() - self.weight * y.min()
