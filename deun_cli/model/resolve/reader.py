"""Reads the numbers and the formulas of a model, and checks what they require."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from deun_cli.errors import TooLarge
from deun_cli.model.factor import PERIOD
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import Expr, call, constant, lift
from deun_cli.model.formulas.operations import Domain
from deun_cli.model.formulas.syntax import BadCell, BadFormula
from deun_cli.model.formulas.validity import breach, guarded_holds
from deun_cli.model.numbers import (
    UNREADABLE,
    count_advice,
    interval_advice,
    number_advice,
    parse_number,
)
from deun_cli.model.placement import tabled
from deun_cli.model.problems import InCell, Path
from deun_cli.model.resolve.binding import Binder, visible
from deun_cli.model.resolve.context import Context, Unbatched
from deun_cli.phrases import quoted

_UNKNOWN = lift(math.nan)


class Reader(Context):
    """Reads numbers and formulas.

    A bad number reads as NaN, which fails every comparison and so causes no second fault.
    """

    def number(self, written: object, path: Path) -> float:
        """The value of what must be one number. Raises Unbatched if it is part of a batch."""
        value = parse_number(written) if isinstance(written, str) else None
        if value is not None and self.log is None and not (self.overrides or self.batch):
            return value
        if (value := self.fixed(written, path).number) is None:
            raise Unbatched
        return value

    def fixed(self, written: object, path: Path) -> Expr:
        """The value of what uses only parameters without a distribution."""
        key = self.scope.blocks.shared(path)
        if key in self.overrides or key in self.batch:
            return self.batch.get(key) or lift(self.overrides[key])
        value = parse_number(written) if isinstance(written, str) else written
        if isinstance(value, int | float) and math.isfinite(value):
            expr = lift(value)
        elif (expr := self._bound(written, path, True)).op != "const":
            expr = constant(table_of(expr)) if self.batch else _UNKNOWN
        if self.log is not None and expr.number is not None and not math.isnan(expr.number):
            self.log[key] = (written, expr.number)
        return expr

    def formula(self, written: object, path: Path) -> Expr:
        if not self.is_fixed(written):
            return self._bound(written, path, False)
        value = self.fixed(written, path)
        if self.shifts and isinstance(written, str) and parse_number(written) is None:
            # It may be where only a fixed number is valid, such as the label of a table's row.
            faults, shifted = len(self.problems), self._bound(written, path, False)
            value = shifted if len(self.problems) == faults else value
            del self.problems[faults:]
        shift = self.shifts.get(self.scope.blocks.shared(path)) if self.shifts else None
        return value + shift if shift else value

    def preference(self, written: object, path: Path) -> Expr:
        """A number of a utility or of the corners. One that is fixed is never shifted."""
        return self.fixed(written, path) if self.is_fixed(written) else self.formula(written, path)

    def parameter(self, name: str, path: Path) -> Expr:
        """What a parameter stands for, where the tool itself uses it."""
        self.note_use(name, path)
        if name in self.parameters:
            return self.fixed_value(name)
        return self.values.get(name, _UNKNOWN)

    def pairs(
        self, points: Sequence[list[object]] | None, path: Path, form: str
    ) -> Iterator[tuple[Path, object, object]]:
        """The path and the two entries of each point. One of another length is a fault."""
        for i, point in enumerate(points or ()):
            if len(point) == 2:
                yield (*path, i), point[0], point[1]
            else:
                self.fail((*path, i), f"a point is two numbers, {form}", count_advice(point, 2))

    def interval_score(self, interval: Sequence[object], coverage: object, path: Path) -> float:
        """The normal score of the upper end of the `interval` in the row at a path, or NaN."""
        from statistics import NormalDist

        share = 0.9 if coverage is None else self.number(coverage, (*path, "coverage"))
        if len(interval) != 2:
            message = "an interval is two numbers, [low, high]"
            self.fail((*path, "interval"), message, interval_advice(interval))
        elif share <= 1e-12 or share >= 1:
            advice = "Write a share such as 0.9 or 90%."
            self.fail((*path, "coverage"), "`coverage` must lie between 0 and 1", advice)
        elif not math.isnan(share):
            return -NormalDist().inv_cdf((1 - share) / 2)
        return math.nan

    def within(self, value: Expr, need: Domain, message: str = "") -> Expr:
        """A value that must lie in a domain. A `message` shows a plain number at {}."""
        if (number := value.number) is None:
            return self.settled(call("hold", value, data=need))
        low, high = need.allowed
        if number < low or number > high or (need.divisor and number == 0):
            self.fail(need.path, message.replace("{}", f"{number:g}") or need.fault, need.advice)
            return _UNKNOWN
        return value

    def is_number(self, written: object, path: Path) -> bool:
        """Whether it has one value: it is fixed, and no part of a batch."""
        if not self.is_fixed(written):
            return False
        return not (self.batch or self.shifts) or self.formula(written, path).number is not None

    def _bound(self, written: object, path: Path, fixed: bool) -> Expr:
        if isinstance(written, str) and (written == UNREADABLE or written in self.damaged):
            return _UNKNOWN
        if isinstance(written, list | dict) or written in ("", None):
            key = next(key for key in reversed(path) if isinstance(key, str))
            self.fail(path, f"`{key}` needs a number", "Write one number, or a formula.")
            return _UNKNOWN
        text = str(written)
        try:
            expr = Binder(self, text, path, fixed).value(self.scope.syntax(text))
        except BadCell as bad:
            self.fail((*path, InCell.of(bad.cell)), bad.message, offset=visible(text, bad.offset))
            return _UNKNOWN
        except BadFormula as bad:
            if (advice := number_advice(text)) and not set(text[1:]) & set("+-*/^(<>="):
                self.fail(path, f"{quoted(text)} is not a number or a parameter", advice)
            else:
                self.fail(path, bad.message, bad.advice, offset=visible(text, bad.offset))
            return _UNKNOWN
        return expr if self.holds(expr, False) else _UNKNOWN

    def holds(self, expr: Expr, in_every_state: bool) -> bool:
        """Reports the values that are invalid for certain, or else in some option or state."""
        if not expr.risky or expr.names is None:
            return True
        for hold, taken in guarded_holds([expr]):
            (value,), need = hold.args, hold.data
            if hold.random or taken.random or (not in_every_state and (hold.names or taken.names)):
                continue
            try:
                if not table_of(breach(hold)).values.any():
                    continue
                wrong = table_of(breach(hold) * taken)
            except TooLarge:
                continue
            if wrong.values.any():
                wrong = wrong.spread({PERIOD: wrong.sizes.get(PERIOD, 1)})
                first = np.unravel_index(wrong.values.argmax(), wrong.values.shape)
                invalid = table_of(value).spread(wrong.sizes).values[first]
                shown = f" ({invalid:g})" if need.shows_value and invalid else ""
                if first[0] and self.inside:
                    shown += f" in period {first[0] + 1}"
                self.fail(need.path, need.fault + shown, need.advice, offset=need.offset)
                return False
        return True

    def settled(self, expr: Expr) -> Expr:
        """A distribution's number, which must be valid in every option and state.

        Only the engine can tell which of those the requirements allow, so it then gets the check.
        """
        if expr.risky and self.spec.requirements():
            return expr if self.holds(expr, False) else _UNKNOWN
        return tabled(expr) if self.holds(expr, True) else _UNKNOWN
