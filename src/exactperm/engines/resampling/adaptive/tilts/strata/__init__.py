"""Tilts for pairs, blocks and strata."""
