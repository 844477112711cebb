"""Reads the numbers and the formulas of a model, and checks what they require."""

import math
from collections.abc import Callable, Iterable
from typing import TypeVar, cast

from deun_cli.errors import TooLarge
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import Expr, constant, lift
from deun_cli.model.formulas.syntax import BadFormula
from deun_cli.model.formulas.validity import breach, guarded_holds
from deun_cli.model.numbers import UNREADABLE, number_advice, parse_number
from deun_cli.model.problems import Path
from deun_cli.model.resolve.binding import Binder, visible
from deun_cli.model.resolve.context import Context
from deun_cli.model.resolve.scope import instance
from deun_cli.phrases import quoted

T = TypeVar("T")
_UNKNOWN = lift(math.nan)


class Reader(Context):
    """Reads numbers and formulas.

    A bad number reads as NaN, which fails every comparison and so causes no second fault.
    """

    def number(self, written: object, path: Path) -> float:
        if self.overrides and path in self.overrides:
            return self.overrides[path]
        value = parse_number(written) if isinstance(written, str) else written
        if not (isinstance(value, int | float) and math.isfinite(value)):
            value = self._bound(written, path, True).number
        if value is None or math.isnan(value):
            return math.nan
        if self.log is not None:
            self.log[path] = (written, value)
        return float(value)

    def formula(self, written: object, path: Path) -> Expr:
        def read() -> Expr:
            fixed = self.is_fixed(written)
            return lift(self.number(written, path)) if fixed else self._bound(written, path, False)

        return self.unless_same(path, [written], read)

    def unless_same(self, path: Path, texts: Iterable[object], read: Callable[[], T]) -> T:
        """What was read a period ago will do, if all that the texts name is as it was then."""
        if not self.period:
            return read()
        meanings = []
        for m in (m for text in texts for m in self.scope.mentions(text)):
            if m.kind == "period" or (m.kind == "node" and m.name in self.scope.repeated):
                if m.lagged or (value := self.values.get(instance(m.name, self.period))) is None:
                    return read()
                meanings.append(value)
        if path not in self._last or self._last[path][0] != meanings:
            self._last[path] = meanings, read()
        return cast(T, self._last[path][1])

    def _bound(self, written: object, path: Path, fixed: bool) -> Expr:
        if isinstance(written, str) and (written == UNREADABLE or written in self.damaged):
            return _UNKNOWN
        if isinstance(written, list | dict) or written in ("", None):
            key = next(key for key in reversed(path) if isinstance(key, str))
            self.fail(path, f"`{key}` needs a number", "Write one, or a formula.")
            return _UNKNOWN
        text = str(written)
        try:
            found = Binder(self, text, path, fixed).value(self.scope.syntax(text))
        except BadFormula as bad:
            if (advice := number_advice(text)) and not set(text[1:]) & set("+-*/^(<>="):
                self.fail(path, f"{quoted(text)} is not a number or a parameter", advice)
            else:
                self.fail(path, bad.message, bad.advice, offset=visible(text, bad.offset))
            return _UNKNOWN
        return found if self.holds(found, False) else _UNKNOWN

    def holds(self, expr: Expr, in_every_state: bool) -> bool:
        """Reports the values that are invalid for certain, or else in some option or state."""
        if not expr.risky or expr.names is None:
            return True
        for hold, taken in guarded_holds([expr]):
            (value,), need = hold.args, hold.data
            if hold.random or taken.random or (not in_every_state and (hold.names or taken.names)):
                continue
            try:
                wrong = table_of(breach(hold) * taken)
            except TooLarge:
                continue
            if wrong.values.any():
                found = table_of(value).spread(wrong.sizes).values.flat[wrong.values.argmax()]
                shown = f" ({found:g})" * (need.shows_value and bool(found))
                self.fail(need.path, need.fault + shown, need.advice, offset=need.offset)
                return False
        return True

    def settled(self, expr: Expr) -> Expr:
        """A distribution's number, which must be valid in every option and state."""
        if not self.holds(expr, True):
            return _UNKNOWN
        if expr.random or expr.names is None or expr.op == "const":
            return expr
        try:
            return constant(table_of(expr))
        except TooLarge:
            return expr
