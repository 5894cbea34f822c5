"""What the Fourier and smoothing engines share. docs/algorithms/fourier.md gives the proofs."""
