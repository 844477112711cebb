"""Gives a formula's names their meanings, which turns its syntax into an expression."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from deun_cli.model.dataset import label_key
from deun_cli.model.factor import CASE, PERIOD, Array, Factor, apply, names_in, template
from deun_cli.model.families import FAMILIES
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import (
    NOTHING,
    UNIT,
    Expr,
    add,
    call,
    constant,
    lift,
    parts_of,
    select,
    total,
    truth,
    variable,
)
from deun_cli.model.formulas.operations import Domain, Place
from deun_cli.model.formulas.syntax import IF_USAGE, BadCell, BadFormula, Syntax
from deun_cli.model.horizon import discount
from deun_cli.model.network import discrete, placeholder
from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import Path
from deun_cli.model.resolve import cells, functions
from deun_cli.model.resolve.bad_names import misplaced_name, unknown_name
from deun_cli.model.resolve.context import EXTRA, Context, Discrete, Unbatched
from deun_cli.model.resolve.lookups import looked_up, places_among
from deun_cli.model.spec.classes import PREFERENCES
from deun_cli.phrases import closest, counted, excerpt, listing, quoted, suggest

# Each with the least and the most arguments that it takes.
_OVER_TIME = {"previous": (1, 1), "sum": (1, 2), "last": (1, 1), "npv": (2, 3)}
# The weights of time 0 and of the last period.
_TIMINGS = {"end": (0.0, 1.0), "start": (1.0, 0.0), "half-cycle": (0.5, 0.5)}
_WITHOUT_NODES = ("parameters", "tables", *PREFERENCES)
_CONSTANTS = {"pi": math.pi, "true": 1.0, "false": 0.0}
_PREVALENCE = "For a share of a cohort, such as a prevalence, write mean(a) / mean(b)."
_KEEP_EARLIER = "Use previous(). To look further back, add a node for each earlier value to keep."
_RARE = "Use a distribution that keeps it valid, or bound it with min() or max()."


def visible(text: str, offset: int) -> int:
    """YAML folds lines and spaces, so only the other characters can be counted in the file."""
    return len("".join(text[:offset].split()))


class Binder:
    """Turns the syntax of one formula into an expression, or raises BadFormula.

    With `fixed`, only parameters that have one value may be used. `period` is the one that names
    refer to: none, a single one, or one for each period.
    """

    def __init__(self, reader: Context, text: str, path: Path, fixed: bool = False) -> None:
        self.reader, self.text, self.path, self.fixed = reader, text, path, fixed
        self.period: Array | None = reader.periods if reader.inside else None
        if reader.at_start:
            self.period = np.array(0)

    def value(self, syntax: Syntax) -> Expr:
        return self._as_number(syntax, self._operand(syntax))

    def _as_number(self, syntax: Syntax, operand: Expr | Discrete | str, advice: str = "") -> Expr:
        if isinstance(operand, str):
            advice = advice or f'Compare it with a node or a decision, as in x == "{operand}".'
            raise BadFormula(syntax.start, f"{quoted(operand)} is text, not a number", advice)
        if isinstance(operand, Discrete):
            numbers = [parse_number(label) for label in operand.labels]
            if None in numbers:
                name = self.reader.scope.blocks.written_name(operand.name)
                example = f'{name.replace(" ", "_")} == "{operand.labels[0]}"'
                advice = advice or f"Compare it, as in {example}."
                raise BadFormula(
                    syntax.start,
                    f"{quoted(name)} is not a number: it is {listing(operand.labels, 'or', 4)}",
                    advice,
                )
            return constant(operand.places.map(np.array(numbers).__getitem__))
        if operand.op == "const" and np.isinf(operand.data.values).any():
            # The largest float is as invalid, and unlike infinity it can be compared.
            operand = constant(operand.data.map(np.nan_to_num))
            operand = self._held([syntax], 0, operand, "", low=-1e307, high=1e307)
        return operand

    def _operand(self, syntax: Syntax) -> Expr | Discrete | str:
        parts = syntax.parts
        match syntax.kind:
            case "number":
                return self.reader.literal(self.path, syntax, self.fixed)
            case "text":
                return syntax.word
            case "name" | "index":
                return self._named(self.reader.scope.indexed(syntax))
            case "negate":
                return -self.value(parts[0])
            case "not":
                return 1 - truth(self.value(parts[0]))
            case "power":
                return functions.power([*map(self.value, parts)], partial(self._held, parts))
            case "call":
                return self._called(syntax)
            case "sum":
                return self._over_items(syntax)
            case "cell":
                return self._cell(syntax)
            case "chosen":
                return self._for_chosen(syntax, self.value)
            case "fault":
                raise syntax.data
        return self._chain(syntax)

    def _chain(self, syntax: Syntax) -> Expr:
        signs = syntax.signs
        if signs[0] in ("==", "!="):
            if syntax.data and (cell := syntax.parts[1]).kind == "cell":
                node = self._operand(syntax.parts[0])
                assert isinstance(node, Discrete)
                self._labelled(cell)
                cells.check_states(cell.data, self._rows(cell), node, cell.start)
            same = self._same(*syntax.parts)
            return same if signs[0] == "==" else 1 - same
        first, *rest = map(self.value, syntax.parts)
        if signs[0] in ("+", "-"):
            return add(first, *(-x if s == "-" else x for s, x in zip(signs, rest, strict=True)))
        if signs[0] in ("and", "or"):
            return reduce(functions.both if signs[0] == "and" else functions.either, rest, first)
        if signs[0] not in ("*", "/"):
            ordered = (first, rest[0]) if signs[0][0] == "<" else (rest[0], first)
            return call("le" if signs[0].endswith("=") else "lt", *ordered)
        guard = partial(self._held, syntax.parts)
        for place, (sign, x) in enumerate(zip(signs, rest, strict=True), 1):
            first = first * x if sign == "*" else functions.divided(first, x, guard, place)
        return first

    def _same(self, left: Syntax, right: Syntax) -> Expr:
        if left.kind == "text" or (left.kind != "chosen" and right.kind in ("chosen", "cell")):
            left, right = right, left
        if left.kind == "chosen":
            return self._for_chosen(left, lambda chosen: self._same(chosen, right))
        if left.kind == "cell" and (same := self._same_text(left, right)):
            return same
        first = self._operand(left)
        if isinstance(first, Discrete):
            bare = right.kind == "name" and right.word in first.labels
            if bare and not self.reader.scope.find(right.word):
                advice = f'Put it in quotes: "{right.word}".'
                raise BadFormula(
                    right.start, f"{quoted(right.word)} is not a name in the model", advice
                )
            second = self._operand(right)
            if isinstance(second, str):
                if second not in first.labels:
                    what = "an option" if first.name in self.reader.spec.decisions else "a state"
                    message = f"{quoted(second)} is not {what} of {quoted(first.name)}"
                    raise BadFormula(right.start, message, suggest(second, first.labels))
                second = Discrete("", Factor((), 0), (second,))
            if isinstance(second, Discrete) and set(first.labels) & set(second.labels):
                equal = np.equal.outer(np.array(first.labels), np.array(second.labels))
                return constant(apply(lambda i, j: equal[i, j], first.places, second.places))
        elif isinstance(first, Expr) and right.kind == "text":
            advice = "Only a decision, or a node with `states`, can be compared with text."
            raise BadFormula(right.start, f"{quoted(right.word)} is text, not a number", advice)
        return call("eq", self.value(left), self.value(right))

    def _same_text(self, left: Syntax, right: Syntax) -> Expr | None:
        """Compares a cell with a label, in any case. None if both are numbers."""
        column = left.data.column
        if right.kind == "cell" and not (column.fault or right.data.column.fault):
            return None
        if isinstance(other := self._labelled(right), Expr):
            return None
        if isinstance(other, str):
            if other and label_key(other) not in column.keys:
                message = f"No row of {left.data.block.name} has {quoted(other)} in {column.title}."
                self.reader.warn("no_such_cell", f"{message} {suggest(other, {*column.texts})}")
            other = Discrete("", Factor((), 0), (other,))
        elif (
            right.kind != "cell"
            and not column.fault
            and None not in map(parse_number, other.labels)
        ):
            return None
        labels = cells.cell_labels(left.data, self._rows(left), left.start, other.labels == ("",))
        return cells.same_labels(labels, other)

    def _labelled(self, syntax: Syntax) -> Expr | Discrete | str:
        """As an operand, but with a cell as its text."""
        if syntax.kind != "cell":
            return self._operand(syntax)
        return cells.cell_labels(syntax.data, self._rows(syntax), syntax.start)

    def _rows(self, syntax: Syntax) -> Factor:
        """The row of the item that a cell or a chosen name is of."""
        if not syntax.parts:
            return Factor((), syntax.data.row)
        block, index = syntax.data.block, syntax.parts[0]
        rows, passed = block.rows, self._labelled(index)
        return places_among(rows.names, quoted(block.name), rows.by, index.start, passed)

    def _cell(self, syntax: Syntax) -> Expr:
        reader, cell = self.reader, syntax.data
        reader.columns_used.setdefault(cell.path[:4], set()).add(self.path)
        return cells.cell_numbers(reader, cell, self._rows(syntax), syntax.start, self.fixed)

    def _for_chosen(self, syntax: Syntax, value: Callable[[Syntax], Expr]) -> Expr:
        return select(self._rows(syntax), [*map(value, syntax.parts[1:])])

    def _over_items(self, syntax: Syntax) -> Expr:
        reader, period = self.reader, None if self.period is None else self.period.tobytes()
        key = id(syntax), reader.scope.blocks.shared(self.path), self.fixed, period, reader.at_start
        if key not in reader.sums:
            reader.sums[key] = add(*map(self.value, syntax.parts))
        return reader.sums[key]

    def _held(
        self, parts: Sequence[Syntax], place: int, value: Expr, role: str, **bounds: Any
    ) -> Expr:
        part = parts[place]
        shown = f"{role} {excerpt(self.text[part.start : part.end])}".strip()
        wrong, advice = "is negative", _RARE
        if bounds.get("divisor"):
            wrong, advice = "is 0", "Give a value for that case, as in if(x == 0, 0, a / x)."
            if self._tests_a_state(value):
                advice = f"{_PREVALENCE} For one person's ratio, {advice[0].lower()}{advice[1:]}"
        elif bounds.get("strict"):
            wrong = "is not strictly between 0 and 1" if "high" in bounds else "is 0 or less"
        elif "high" in bounds:
            wrong, advice = "overflows", "Numbers must stay below 1e308."
        fault = f"in {self.reader.owner(self.path)}, {shown} {wrong}"
        at = visible(self.text, part.start)
        return call("hold", value, data=Domain(fault, advice, self.path, at, **bounds))

    def _tests_a_state(self, value: Expr) -> bool:
        """Whether it is made of tables of 0 and 1 on nodes' states, as `health != "dead"` is."""
        parts = list(parts_of(value))
        tables = [part.data for part in parts if part.op == "const" and part.names]
        nodes = (template(name)[0] for table in tables for name in names_in(discrete(table.axes)))
        return (
            not any(part.op in ("var", "mean") for part in parts)
            and all(np.isin(table.values, (0, 1)).all() for table in tables)
            and any(name in self.reader.spec.nodes for name in nodes)
        )

    def _named(self, syntax: Syntax) -> Expr | Discrete:
        reader, word = self.reader, syntax.word
        mention = reader.scope.find(word)
        if mention is None or (mention.kind == "period" and self.period is None):
            if word.lower() in _CONSTANTS:
                return lift(_CONSTANTS[word.lower()])
            if word in reader.damaged or word.partition(".")[0] in reader.damaged:
                return lift(math.nan)
            in_period = self.period is not None
            raise unknown_name(reader, syntax, self.text, self.path, self.fixed, in_period)
        name = mention.name
        if syntax.kind == "index" and (mention.kind != "node" or name not in reader.scope.repeated):
            advice = "Only what is under `periods` has a value for each period."
            raise BadFormula(
                syntax.start,
                f"{quoted(name)} does not repeat, so it cannot take a period in brackets",
                advice,
            )
        if mention.kind == "period" and self.period is not None:
            periods = _by_period(self.period)
            return call("period", periods) if reader.endless and periods.repeats else periods
        if mention.kind == "parameter":
            reader.note_use(name, self.path)
            if name in reader.shifted and not self.fixed:
                return reader.shifted[name]
            if name in reader.parameters:
                return reader.fixed_value(name)
        in_utility = self.path[0] == "nodes" and self.path[2:3] == ("utility",)
        without_nodes = self.path[0] in _WITHOUT_NODES or (
            in_utility and name not in reader.attributes
        )
        if self.fixed or (without_nodes and mention.kind == "node"):
            raise misplaced_name(syntax, self.path, mention.kind, name)
        reader.linked = True
        if in_utility and mention.kind == "node" and name not in reader.domains:
            return placeholder(name)
        if mention.kind == "parameter" or name not in reader.scope.repeated:
            value, extra = reader.referred(name, None), (EXTRA, name) in reader.overrides
            return value + variable(EXTRA) if extra and isinstance(value, Expr) else value
        period = self._period_named(syntax) if syntax.kind == "index" else self.period
        if period is None:
            joined = name.replace(" ", "_")
            advice = f"Use it inside sum(), npv() or last(), or name one period: {joined}[1]."
            raise BadFormula(syntax.start, f"{quoted(name)} has a value in each period", advice)
        return reader.referred(name, period, syntax.start)

    def _period_named(self, syntax: Syntax) -> Array:
        named, reader = self.value(syntax.parts[0]), self.reader
        table = None if named.random or named.names != () else table_of(named)
        if table and CASE in table.axes:
            raise Unbatched
        period = table.values if table else np.array(0.5)
        if reader.at_start and (period <= 0).all():
            return np.array(0)
        if reader.endless and period.ndim:
            message = "with `count: forever`, a period cannot be named by a formula of `period`"
            raise BadFormula(syntax.parts[0].start, message, _KEEP_EARLIER)
        most = reader.periods - 1 if reader.inside else reader.last_period
        if (period % 1).any() or (period > most).any() or (period.min() < 1 and not reader.inside):
            advice = f"Give a whole number from 1 to {reader.last_period:,}."
            advice = (
                "Under `periods`, only an earlier one can be named." if reader.inside else advice
            )
            raise BadFormula(syntax.parts[0].start, "there is no such period", advice)
        return np.asarray(np.maximum(period, 0).astype(int))

    def _called(self, syntax: Syntax) -> Expr | Discrete | str:
        word, parts = syntax.word.lower(), syntax.parts
        if table := self.reader.scope.table(syntax.word):
            return self._from_table(table, syntax)
        if word in _OVER_TIME:
            self._check_count(syntax, *_OVER_TIME[word])
            return self._over_time(word, syntax)
        if word == "mean" and syntax.word not in self.reader.damaged:
            return self._mean(syntax)
        if word not in functions.BUILT_IN:
            if syntax.word in self.reader.damaged:
                return lift(math.nan)
            known = [*self.reader.spec.tables, *functions.BUILT_IN, *_OVER_TIME, "mean"]
            match = closest(word, known)
            advice = (
                f"Did you mean {quoted(match)}?"
                if match
                else f"The functions are {listing(known, most=40)}."
            )
            if self.reader.scope.find(syntax.word):
                advice = "Multiply with *."
            elif word in FAMILIES:
                node = f"`x: {{{word}: {FAMILIES[word].example}}}`"
                advice = f"Give the distribution a node of its own, as in {node}, and use x here."
            raise BadFormula(syntax.start, f"{quoted(syntax.word)} is not a function", advice)
        least, most, function = functions.BUILT_IN[word]
        usage = IF_USAGE if word == "if" else ""
        self._check_count(syntax, least, most, usage)
        if word == "if" and self.reader.scope.blocks:
            return self._branch(*parts)
        return function([*map(self.value, parts)], partial(self._held, parts))

    def _branch(self, condition: Syntax, *branches: Syntax) -> Expr:
        """An if(). A cell may be empty in a branch that is never taken."""
        test, values = self.value(condition), []
        for branch, when in zip(branches, (True, False), strict=True):
            try:
                values.append(self.value(branch))
            except BadCell as bad:
                skipped = test.number is not None and bool(test.number) != when
                if not skipped or isinstance(bad, cells.NoColumn):
                    raise
                values.append(NOTHING)
        return call("where", test, *values)

    def _from_table(self, name: str, syntax: Syntax) -> Expr:
        reader, table = self.reader, self.reader.tables.get(name)
        for used in (f"{name}()", *(table.uses if table else ())):
            reader.note_use(used, self.path)
        if self.fixed and ("tables", name) in reader.uncertain:
            message = f"the table {quoted(name)} has uncertain parameters in it"
            raise BadFormula(syntax.start, message, "Only fixed numbers can be used here.")
        if table is None:
            return lift(math.nan)
        keys = [*table.curves.labels]
        if table.curves.has_x:
            keys.insert(0, reader.spec.tables[name].x or "x")
        usage = f"Write {syntax.word}({', '.join(keys)})."
        self._check_count(syntax, len(keys), len(keys), usage)
        x = None
        if table.curves.has_x:
            first = syntax.parts[0]
            x = self._as_number(first, self._operand(first), usage if len(keys) > 1 else "")
        by = [(part.start, self._labelled(part)) for part in syntax.parts[table.curves.has_x :]]
        return looked_up(name, table, x, by, Place(self.path, visible(self.text, syntax.start)))

    def _mean(self, syntax: Syntax) -> Expr:
        self._check_count(
            syntax, 1, 1, "It gives an expected value. To average two numbers, write (a + b) / 2."
        )
        value = self.value(syntax.parts[0])
        if not (value.random or value.names != ()):
            return value
        return call("mean", value, data=Place(self.path, visible(self.text, syntax.start)))

    def _check_count(self, syntax: Syntax, least: int, most: int, advice: str = "") -> None:
        if not least <= len(syntax.parts) <= most:
            wanted = counted(least, "argument")
            if most == functions.MANY:
                wanted += " or more"
            elif most > least:
                wanted = f"{least} or {most} arguments"
            message = f"{syntax.word}() takes {wanted}, but has {len(syntax.parts)}"
            split = any(a.kind == b.kind == "number" for a, b in pairwise(syntax.parts))
            if split and len(syntax.parts) > most and syntax.word.lower() != "mean":
                advice = "Write decimals with a point."
            raise BadFormula(syntax.start, message, advice)

    def _over_time(self, word: str, syntax: Syntax) -> Expr | Discrete | str:
        at, count = self.period, self.reader.count
        if (word == "previous") != (at is not None) or self.reader.spec.periods is None:
            advice = "It is for formulas under `periods`."
            if word != "previous":
                advice = (
                    "It works across all the periods of a model that has `periods`, and only "
                    "outside that section. Add numbers with +."
                )
            if word == "sum" and self.reader.scope.blocks:
                self._operand(syntax.parts[0])  # a name in it may be misspelt
                advice = "To add up over items, use one of their columns or names inside it."
            raise BadFormula(syntax.start, f"{word}() cannot be used here", advice)
        if word in ("sum", "npv"):
            return self._summed(syntax, word == "npv")
        if self.reader.endless and at is None:
            advice = "Give `count` a number, or use sum() or npv()."
            raise BadFormula(syntax.start, "with `count: forever` there is no last period", advice)
        if self.reader.endless and at is not None and at.ndim and at.max() < 2:
            message = "with `count: forever`, previous() reaches back two periods at most"
            raise BadFormula(syntax.start, message, _KEEP_EARLIER)
        return self._at(np.asarray(count if at is None else np.maximum(at - 1, 0)), syntax.parts[0])

    def _at(self, period: Array, syntax: Syntax) -> Expr | Discrete | str:
        now, self.period = self.period, period
        try:
            return self._operand(syntax)
        finally:
            self.period = now

    def _summed(self, syntax: Syntax, discounted: bool) -> Expr:
        reader, (part, *timing) = self.reader, syntax.parts[discounted:]
        if timing and (timing[0].kind != "text" or timing[0].word not in _TIMINGS):
            advice = 'Write "start" or "half-cycle" there, in quotes. Add numbers with +.'
            raise BadFormula(
                timing[0].start, f"the last argument of {syntax.word}() is not a timing", advice
            )
        first, last = _TIMINGS[timing[0].word if timing else "end"]
        try:
            rate = self.value(syntax.parts[0]) + 1 if discounted else None
        except BadFormula as bad:
            bad.advice = (
                "The rate comes first, as in npv(5%, x)."
                if "each period" in bad.message
                else bad.advice
            )
            raise
        term = self._as_number(part, self._at(reader.periods, part))
        if rate:
            rate = self._held(
                syntax.parts, 0, rate, "1 plus the rate", low=0.0, strict=True, stand_in=1.0
            )
            term = term * (
                discount(UNIT / rate, reader.count)
                if reader.endless
                else call("pow", rate, _by_period(-reader.periods))
            )
        if not first:
            return total(term)
        reader.at_start = True
        try:
            opening = self._as_number(part, self._at(np.array(0), part))
        finally:
            reader.at_start = False
        if reader.endless:
            return opening * first + total(term)
        weights = np.where(reader.periods == reader.count, last, 1.0)
        return opening * first + total(term * _by_period(weights))


def _by_period(numbers: Array) -> Expr:
    return constant(Factor((PERIOD,) * numbers.ndim, numbers))
