"""A result in words: its probabilities, its hypotheses, and a sentence for a paper."""
