"""Scores, tie rules, statistics that are not sums, and their catalogue."""
