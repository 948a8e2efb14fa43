"""Progress of long work, for whoever listens. The library itself prints nothing."""

import contextlib
import contextvars
from collections.abc import Callable, Iterator

Listener = Callable[[str, float, float], None]

_listener: contextvars.ContextVar[Listener | None] = contextvars.ContextVar("listen", default=None)


def report(task: str, done: float, total: float) -> None:
    """Says that `done` of `total` units of `task` are finished."""
    if (listener := _listener.get()) is not None:
        listener(task, done, total)


@contextlib.contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Sends the reports made inside the block to `listener`, or nowhere for None."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
