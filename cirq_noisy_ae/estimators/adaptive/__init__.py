"""`Adaptive`: its rounds, its stopping rule, and plans that forecast it.

Start at `rounds`, which calls `opening` for the first round, and `climb` or `designer` after that.
"""
