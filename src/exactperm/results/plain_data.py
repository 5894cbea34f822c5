"""Results in the plain types of JSON."""

import math
from typing import Any

FORMAT_VERSION = 1
# JSON readers take longer integers for infinity, or refuse them.
LARGEST_IN_JSON = 10**308


def plain(value: Any) -> Any:
    """A member's value in the types of strict JSON."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
