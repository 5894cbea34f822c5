"""Fourier inversion of the characteristic function under an exponential tilt (Esscher 1932).

`inversion` makes the offers and adds up the error bound, from aliasing (`aliasing`), the smoothing
of the step (`plan`), the frequencies left out (`frequency_search`, `mesh`) and rounding
(`transform`). docs/algorithms/fourier.md gives the proofs.
"""
