"""What Numba is spared changes no number, and leaves the process as it was."""

import gc
import math
import subprocess
import sys

import numba
import numpy as np
import pytest

from exactperm.kernels import thrift


def test_direct_extremes_are_pythons():
    least, most = thrift.direct_extremes()["min"], thrift.direct_extremes()["max"]
    compiled = numba.njit(lambda a, b: (least(a, b), most(a, b), least(a, 3, b), most(-3, b, a)))
    pairs = [(1, 2), (5, -7), (2**63 - 1, 2**63 - 2), (1.5, -2), (-9.5, 4)]
    pairs += [(math.nan, 1.0), (1.0, math.nan), (-math.inf, 0.0), (np.uint32(2**32 - 1), -1)]
    for a, b in pairs:
        np.testing.assert_equal(compiled(a, b), (min(a, b), max(a, b), min(a, 3, b), max(-3, b, a)))
    assert compiled(np.uint64(2**64 - 1), np.uint64(1))[:2] == (1, 2**64 - 1)


@pytest.mark.parametrize("threshold", [0, 700])
def test_the_collector_is_left_as_it_was(threshold):
    usual = gc.get_threshold()
    gc.set_threshold(threshold)
    try:
        with pytest.raises(KeyError), thrift.rare_collections():
            assert bool(gc.get_threshold()[0]) == bool(threshold)
            raise KeyError
        assert gc.get_threshold() == (threshold, *usual[1:])
    finally:
        gc.set_threshold(*usual)


@pytest.mark.parametrize("indent", ["", "    "], ids=["afterwards", "meanwhile"])
def test_blas_is_put_off_and_still_there(indent):
    program = f"""
import sys
from exactperm.kernels.thrift import blas_put_off
with blas_put_off():
    import scipy.linalg.cython_blas
    assert "scipy.linalg" not in sys.modules
{indent}from scipy.linalg import cython_blas, expm
{indent}assert "ddot" in cython_blas.__pyx_capi__ and expm([[0.0, 1], [0, 0]])[0, 1] == 1
import scipy.linalg.cython_blas
assert scipy.linalg.cython_blas.__file__
"""
    subprocess.run([sys.executable, "-c", program], check=True)
