"""Random problems put to exactperm and to its peers: `make crosscheck`."""
