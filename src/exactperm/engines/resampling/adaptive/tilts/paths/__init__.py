"""Tilts for two groups, along their lattice path."""
