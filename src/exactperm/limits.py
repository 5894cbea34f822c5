"""Firm limits, checked before any work is done. docs/guarantees.md lists them for users."""

from decimal import Decimal
from fractions import Fraction
from numbers import Rational

from exactperm.errors import TooLargeError

OBSERVATIONS = 20_000_000
NUMBER_LENGTH = 400
NUMBER_EXPONENT = 400
FILE_BYTES = 2**30
# A pipe does not tell its length, so this much must arrive before it can be refused.
PIPED_BYTES = 2**28
UNPACKED_BYTES = 2**30
TABLE_CELLS = 100_000_000
SUPPORT_POINTS = 5_000_000
CRITICAL_VALUE_CELLS = 10_000

# Seconds here are counted operations times a fixed price for each, never readings of a clock.
AUTO_SECONDS = 5.0
EXACT_SECONDS_PER_CORE = 86_400.0

_LONGEST_INTEGER = 10 ** (NUMBER_LENGTH + NUMBER_EXPONENT)


def size_in_words(memory: float) -> str:
    return f"{memory / 2**30:.3g} GiB" if memory >= 2**30 else f"{memory / 2**20:.3g} MiB"


def check_observations(count: int) -> None:
    if count > OBSERVATIONS:
        raise TooLargeError(f"{count:,} observations are more than the limit of {OBSERVATIONS:,}.")


def checked_fraction(number: Rational | Decimal, where: str) -> Fraction:
    """The exact value, refused before it is expanded if it has too many digits."""
    if isinstance(number, Decimal):
        too_long = len(number.as_tuple().digits) > NUMBER_LENGTH
        too_long |= bool(number) and abs(number.adjusted()) > NUMBER_EXPONENT
    else:
        longest = max(abs(int(number.numerator)), int(number.denominator))
        too_long = longest > _LONGEST_INTEGER
    if too_long:
        raise TooLargeError(
            f"{where} has more than {NUMBER_LENGTH} digits or an exponent beyond "
            f"±{NUMBER_EXPONENT}; round or rescale the data."
        )
    return Fraction(number) if number else Fraction(0)
