"""How work runs: chunks over threads or Dask, checkpoints and progress."""
