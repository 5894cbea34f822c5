"""Engines for linear statistics: how often is a sum of picked scores at most t?

`statistic` turns scores into a `question`, and `cdf` puts it to the engines: `shift`, `split`,
`power_sums`, `tie_tables`, `fourier` and `grid`. The other modules serve several of them.
"""
