"""A digest of an identity, which is the same in every process and on every machine."""

import hashlib
from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction

import numpy as np


def fingerprint(identity: object) -> str:
    """SHA-256 of `None`, numbers, strings, bytes, arrays, and tuples or lists of them."""
    digest = hashlib.sha256()
    for kind, content in _parts(identity):
        # With the lengths in, no two identities run together into the same bytes.
        digest.update(f"{kind}:{len(content)}:".encode())
        digest.update(content)
    return digest.hexdigest()


def _parts(value: object) -> Iterator[tuple[str, bytes]]:
    if isinstance(value, np.generic):
        value = value.item() if value.itemsize <= 8 else str(value)
    if value is None or isinstance(value, bool | float | Decimal):
        yield "literal", repr(value).encode()
    elif isinstance(value, int | Fraction):
        yield "ratio", f"{value.numerator:x}/{value.denominator:x}".encode()
    elif isinstance(value, str):
        yield "text", value.encode(errors="surrogatepass")
    elif isinstance(value, bytes):
        yield "bytes", value
    elif isinstance(value, tuple | list):
        yield f"sequence {len(value)}", b""
        for item in value:
            yield from _parts(item)
    elif isinstance(value, np.ndarray) and value.dtype == object:
        yield from _parts((value.shape, value.ravel().tolist()))
    elif isinstance(value, np.ndarray):
        little_endian = value.astype(value.dtype.newbyteorder("<"), copy=False)
        yield f"array {little_endian.dtype.str} {value.shape}", little_endian.tobytes()
    else:
        raise TypeError(f"A checkpoint cannot be tied to a {type(value).__name__}.")
