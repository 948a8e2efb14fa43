"""The paper's circuits C0 and C1, which make up a `Basis`, and the ways to train them."""
