"""Firm limits, checked before any work is done. docs/guarantees.md lists them for users."""

from exactperm.errors import TooLargeError

OBSERVATIONS = 20_000_000
NUMBER_LENGTH = 400
NUMBER_EXPONENT = 400
FILE_BYTES = 2**30
UNPACKED_BYTES = 2**30
TABLE_CELLS = 100_000_000
SUPPORT_POINTS = 5_000_000
CRITICAL_VALUE_CELLS = 10_000

# Seconds here are counted operations times a fixed price for each, never readings of a clock.
AUTO_SECONDS = 5.0
EXACT_SECONDS_PER_CORE = 86_400.0


def check_observations(count: int) -> None:
    if count > OBSERVATIONS:
        raise TooLargeError(f"{count:,} observations are more than the limit of {OBSERVATIONS:,}.")
