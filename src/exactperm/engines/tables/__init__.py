"""Tables of counts with fixed margins. See docs/algorithms/tables.md."""
