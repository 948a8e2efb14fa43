"""Counts, outcome models, the likelihood, bounds and design. Nothing here imports Cirq.

A fit goes from `counts` to arrays (`sample`), to a `likelihood` under a noise `model`, to its
maxima (`search`), and to an interval for θ (`intervals`). `analysis` runs those steps, and
`diagnosis` checks the fit. `design` chooses the circuits to run next, and `theory` has the paper's
bounds.
"""
