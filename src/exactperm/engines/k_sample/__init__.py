"""Engines for k samples and for blocks: quadratic forms, Jonckheere-Terpstra and Page."""
