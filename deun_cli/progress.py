"""Lets long work say how far it is, without knowing who listens."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
Listener = Callable[[str, float], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_last: ContextVar[tuple[str, float]] = ContextVar("last", default=("Working", 0.0))
_step: ContextVar[Callable[[float], None] | None] = ContextVar("step", default=None)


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


@contextmanager
def step(task: str, start: float, end: float) -> Iterator[None]:
    """One step of a task, from one share of it to another. Inside, only `pulse` is heard."""
    report(task, start)
    outer = _listener.get()
    token = _step.set(outer and (lambda done: outer(task, start + done * (end - start))))
    try:
        with within():
            yield
    finally:
        _step.reset(token)


def pulse(done: float | None = None) -> None:
    """Says that work goes on and, if that is known, how much of the current step is `done`."""
    if done is not None and (inside := _step.get()):
        inside(done)
    elif listener := _listener.get():
        listener(*_last.get())


@contextmanager
def within() -> Iterator[None]:
    """Work that is one small step of what was last reported, and only keeps that showing."""
    outer, last = _listener.get(), _last.get()
    with listening(outer and (lambda *_: outer(*last))):
        yield
    _last.set(last)
