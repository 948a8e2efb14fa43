"""The end of A, which stands on both sides of the oracle between two iterations."""

import enum


class Ending(enum.Enum):
    """What the compiler may do with the end of A.

    Attributes:
        KEPT: Nothing. Each iteration ends with all of A, as a channel after it needs.
        DEFERRED: Gates that the flag does not depend on run once, after the last iteration.
        MERGED: Also, the gates that write the flag become part of the oracle.
    """

    KEPT = enum.auto()
    DEFERRED = enum.auto()
    MERGED = enum.auto()
