"""Whether a tail is far enough out for a dear tilt. Nearer in, splitting is quicker."""

import math

_LEAST_DEPTH = 30


def is_far(squares: float, degrees: int, most: int) -> bool:
    """For a sum of `squares` on so many of the `most` degrees of freedom that there are.

    −ln p is taken from Chernoff's bound for the beta law that normal values would give.
    """
    if squares >= most or squares <= degrees:
        return squares > degrees
    within = (most - degrees) * math.log((most - degrees) / (most - squares))
    return within - degrees * math.log(squares / degrees) >= 2 * _LEAST_DEPTH
