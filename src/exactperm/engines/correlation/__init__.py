"""Statistics of two paired variables, over all their pairings."""
