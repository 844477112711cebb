"""Lets long work say how far it is, without knowing who listens."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, float], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_last: ContextVar[tuple[str, float]] = ContextVar("last", default=("Working", 0.0))


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(task: str, share: float) -> None:
    if listener := _listener.get():
        _last.set((task, share))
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


def pulse() -> None:
    """Says that work goes on, for one that cannot tell how far it is."""
    if listener := _listener.get():
        listener(*_last.get())


@contextmanager
def within() -> Iterator[None]:
    """Work that is one small step of what was last reported, and only keeps that showing."""
    outer, last = _listener.get(), _last.get()
    with listening(outer and (lambda *_: outer(*last))):
        yield
    _last.set(last)
