"""Lets long work say how far it is, without knowing who listens."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, float], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(task: str, share: float) -> None:
    if listener := _listener.get():
        listener(task, share)


def track(items: Collection[T], task: str) -> Iterator[T]:
    """Yield the items. Work nested in the loop is shown as part of the current item."""
    outer = _listener.get()
    if outer is None:
        yield from items
        return
    done = 0
    _listener.set(lambda _, share: outer(task, done / len(items)))
    try:
        for done, item in enumerate(items):
            outer(task, done / len(items))
            yield item
    finally:
        _listener.set(outer)
