"""Estimating a `Quantity`, a value that takes several amplitude estimates, its parts.

`splitting` shares a budget among the terms of a sum, and `bisection` searches for a quantile.
"""
