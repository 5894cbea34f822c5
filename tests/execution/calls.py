"""Public calls whose checkpoints are kept in `version-1`, each saved in mid-run."""

import exactperm as ep

X = [(37 * at * at) % 101 for at in range(1, 16)]
Y = [(41 * at * at) % 103 + 0.5 for at in range(1, 16)]
TABLE = [[(at * 31 + column * column * (at + 7)) % 23 for column in range(12)] for at in range(12)]


def call(name, execution=None):
    *given, options = CALLS[name]
    return ep.two_sample(*given, **options, execution=execution)


CALLS = {
    "enumeration": (X, Y, "savage", {"method": "enumerate"}),
    "sample": (X, Y, "welch", {"method": "monte-carlo", "n_resamples": 10**6, "rng": 1}),
    "columns": (TABLE[:6], TABLE[6:], "welch", {}),
}
