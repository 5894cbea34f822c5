"""Every twin gives what its kernel gives, in every call that real tests make."""

from copy import deepcopy

import numpy as np
import pytest

import exactperm as ep
from exactperm.engines.linear.cache import NULLS
from exactperm.kernels import jit, split


def samples(*sizes, digits=None, shift=2.0):
    rng = np.random.default_rng(sizes)
    drawn = [rng.normal(place * shift / min(sizes) ** 0.5, 1, n) for place, n in enumerate(sizes)]
    return [sample if digits is None else sample.round(digits) for sample in drawn]


def stratified(size, count):
    return {"strata": (np.arange(size) % count,) * 2}


# The kernels that a call must reach, and the call.
CALLS = {
    "ranks": ("add_items", lambda: ep.two_sample(*samples(40, 45, digits=1))),
    "strata": ("add_items", lambda: ep.two_sample(*samples(60, 60), **stratified(60, 3))),
    "signs": ("add_signs", lambda: ep.paired(*samples(150, 150, digits=1))),
    "buckets": (
        "count_by_buckets",
        lambda: ep.two_sample(*samples(17, 18), "savage", two_sided="distance"),
    ),
    "sweep": ("sweep", lambda: ep.two_sample(*samples(19, 21), "savage")),
    "tied sweep": ("sweep", lambda: ep.two_sample(*samples(24, 24, digits=1), "savage")),
    "small": ("weigh recursions", lambda: ep.two_sample(*samples(70, 90), "savage")),
    "many small": (
        "recursions",
        lambda: ep.two_sample(*samples(120, 120), "klotz", **stratified(120, 4)),
    ),
    "large": ("means resultants", lambda: ep.two_sample(*samples(400, 500))),
    "light": ("means", lambda: ep.two_sample(*samples(30, 900), "savage")),
    "tied": ("means", lambda: ep.two_sample(*samples(400, 500, digits=1))),
    "far": ("means", lambda: ep.two_sample(*samples(200, 150, shift=25), "van-der-waerden")),
    "large signs": ("means", lambda: ep.paired(*samples(600, 600), "mean")),
    "groups": ("add_item count_table", lambda: ep.k_sample(samples(6, 6, 7, digits=1))),
    "four groups": ("add_item", lambda: ep.k_sample(samples(5, 5, 4, 5), "median")),
    "real scores": (
        "add_moves split_nodes count_pairs",
        lambda: ep.k_sample(samples(4, 4, 5), "savage"),
    ),
    "blocks": ("add_block", lambda: ep.blocks(np.transpose(samples(9, 9, 9)), "quade")),
    "many blocks": ("add_block", lambda: ep.blocks(np.transpose(samples(*[6] * 5, digits=1)))),
    "listed paths": (
        "find_undecided accumulate_rows join_lists",
        lambda: ep.two_sample(*samples(12, 10), "brunner-munzel"),
    ),
    "paths": (
        "shift_rows join_rows",
        lambda: ep.two_sample(*samples(25, 25, digits=1), "cramer-von-mises"),
    ),
}


def assert_same(found, expected):
    if isinstance(expected, tuple | list):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    else:
        np.testing.assert_array_equal(found, expected, strict=isinstance(expected, np.ndarray))


@pytest.mark.parametrize("name", CALLS)
def test_twins_give_their_kernels_numbers(name, monkeypatch):
    wanted, call = CALLS[name]
    monkeypatch.setattr(NULLS, "capacity", 0)
    expected, reached = call(), set()

    def both(kernel, *arguments):
        if not kernel._twin:
            return kernel.compiled(*arguments)
        reached.add(kernel.__name__)
        twin, seconds = kernel._twin
        assert seconds(*arguments) >= 0
        copies = deepcopy(arguments)
        compiled, found = kernel.compiled(*copies), twin(*arguments)
        if kernel is split.sweep:
            np.testing.assert_allclose(found[1], compiled[1], rtol=1e-12)
            compiled = compiled[0], found[1], compiled[2]
        if kernel.__name__ == "count_by_buckets":  # The last two are scratch.
            arguments, copies = arguments[:-2], copies[:-2]
        assert_same((found, arguments), (compiled, copies))
        return found

    monkeypatch.setattr(jit.Kernel, "__call__", both)
    assert call() == expected
    assert reached >= set(wanted.split())
