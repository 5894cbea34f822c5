"""From tails and data to what is reported: p-values, estimates, intervals, multiplicity."""
