"""`python -m benchmarks.vectors` checks that the hot loops compile to vector instructions."""

import re
import sys

import numba
import numpy as np

from exactperm.kernels import exchange, jit, shift

WHOLES, FLOATS = np.arange(3), np.zeros(3)
# Each kernel, arguments of its types, and the LLVM operation that its inner loop should use.
LOOPS = [
    (exchange.count_gains, (WHOLES, WHOLES, 0, 0), "icmp"),
    (shift.add_items, (FLOATS[None], WHOLES, WHOLES, 0, 0), "fadd"),
    (shift.add_signs, (FLOATS, 0, WHOLES), "fadd"),
]


def lanes(kernel, arguments, operation):
    """The widest vector on which the operation is used. Cached code cannot be inspected."""
    jit.announce()
    signature = tuple(map(numba.typeof, arguments))
    code = numba.njit([signature], error_model="numpy")(kernel.py_func).inspect_llvm(signature)
    return max(map(int, re.findall(rf"= {operation} [\w ]*<(\d+) x", code)), default=1)


if __name__ == "__main__":
    found = {loop[0].py_func.__name__: lanes(*loop) for loop in LOOPS}
    for name, width in found.items():
        print(f"{name}: {width} values an instruction")
    sys.exit(min(found.values()) == 1)
