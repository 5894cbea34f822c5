"""Exact engines for k samples and for blocks."""
