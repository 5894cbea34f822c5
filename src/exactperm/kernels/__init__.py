"""Compiled loops. Import these inside functions: importing one loads Numba."""
