"""Parses a formula's text. Python's own parser rejects `yield` and `5%`, and misranks `^`."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

from deun_cli import limits
from deun_cli.errors import FileError
from deun_cli.model.numbers import parse_number
from deun_cli.phrases import quoted

# What word processors put in place of the signs. Each stays one character, so columns hold.
_PASTED = str.maketrans(
    "\u2212\u2013\u2012\u2011\u2010\u00d7\u00b7\u00f7\u201c\u201d\u201e\u2018\u2019",
    '-----**/"""\'\'',
)
_SPELLINGS = {"**": "^", "=": "==", "<>": "!=", "\u2264": "<=", "\u2265": ">=", "\u2260": "!="}
_LETTER = r"[^\x00-\x7f\s\u2260\u2264\u2265]"
_TOKEN = re.compile(
    r"""\s*+(?:
    (?P<number>(?:[0-9]+(?:_[0-9]+)*\.?(?:[0-9]+(?:_[0-9]+)*)?|\.[0-9]+)
        (?:[eE][+-]?[0-9]+)?(?:\ ?%)?)
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<quoted>`[^`]+`)
    |(?P<sign>\*\*|[<>=!]=|<>|[-+*/^<>=(),[\]\u2260\u2264\u2265])
    |(?P<name>(?:[A-Za-z_]|LETTER)(?:\w|LETTER|\.(?=\w))*)
    |(?P<stray>.))""".replace("LETTER", _LETTER),
    re.VERBOSE | re.DOTALL,
)
_THOUSANDS = re.compile(r"(?<![\w.])[1-9][0-9]{0,2},([0-9]{3})(?![0-9])")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_CHAINS = (("or",), ("and",), (), _COMPARISONS, ("+", "-"), ("*", "/"))
_NOT_LEVEL = 2
IF_USAGE = "Write if(condition, then, otherwise)."
_STRAYS = {
    ";": "Separate a function's arguments with commas.",
    "&": "Write `and`.",
    "|": "Write `or`.",
    "!": "Write `not`, or != for unequal.",
    "%": "Write mod(a, b) for a remainder, and % only after a number.",
    "?": IF_USAGE,
    "$": "Write amounts without a currency sign.",
    **dict.fromkeys("\"'`", "Close the quote."),
}


class Syntax(NamedTuple):
    """A node of a formula's syntax tree.

    `kind` is number, text, name, call, index, negate, not, power or chain.
    A chain has operands of one rank, and `signs` between them. `start` and `end` are offsets.
    Writing out items adds the kinds in `resolve/item_formulas.py`, some of which have `data`.
    """

    kind: str
    start: int
    end: int
    word: str = ""
    parts: tuple["Syntax", ...] = ()
    signs: tuple[str, ...] = ()
    data: Any = None

    def walk(self) -> Iterator["Syntax"]:
        yield self
        for part in self.parts:
            yield from part.walk()


class BadFormula(Exception):
    def __init__(self, offset: int, message: str, advice: str = "") -> None:
        super().__init__(message)
        self.offset, self.message, self.advice = offset, message, advice


class BadCell(BadFormula):
    """A fault in a data file, which the formula runs into."""

    def __init__(self, offset: int, cell: FileError) -> None:
        super().__init__(offset, str(cell))
        self.cell = cell


@lru_cache(maxsize=8192)
def parse(text: str) -> Syntax:
    if len(text) > limits.FORMULA_LENGTH:
        message = f"this formula is longer than the limit of {limits.FORMULA_LENGTH:,} characters"
        raise BadFormula(0, message, "Move parts of it into nodes of their own.")
    return _Parser(text).whole()


def _tokens(text: str) -> Iterator[Syntax]:
    for match in _TOKEN.finditer(text.translate(_PASTED)):
        kind = str(match.lastgroup)
        start, end = match.span(kind)
        word = text[start + 1 : end - 1] if kind in ("text", "quoted") else match[kind]
        if kind == "stray":
            advice = _STRAYS.get(word, "If it is part of a name, put the name in backticks.")
            before = text[max(0, start - 30) : start].strip()
            where = f"after {quoted(before)}" if before else "at its start"
            raise BadFormula(start, f"a formula cannot have {quoted(word)} {where}", advice)
        if kind == "number" and parse_number(word) is None:
            raise BadFormula(start, f"{quoted(word)} is too large", "Numbers must be finite.")
        yield Syntax(kind, start, end, _SPELLINGS.get(word, word) if kind == "sign" else word)
    while True:
        yield Syntax("end", len(text.rstrip()), len(text))


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.tokens = text, _tokens(text)
        self.next = next(self.tokens)
        self.end = self.depth = 0

    def take(self) -> Syntax:
        token, self.next = self.next, next(self.tokens)
        self.end = token.end
        return token

    def at(self, *signs: str) -> bool:
        return self.next.kind in ("sign", "name") and self.next.word.lower() in signs

    def whole(self) -> Syntax:
        if self.at("=="):
            self.take()
        syntax = self.chain(0)
        if self.next.kind != "end":
            raise self.unexpected("an operator")
        return syntax

    def unexpected(self, wanted: str) -> BadFormula:
        token = self.next
        if token.kind == "end":
            return BadFormula(token.start, f"the formula ends where it needs {wanted}")
        advice = ""
        if self.at(","):
            advice = "Write numbers with a decimal point and no commas."
        elif re.search(r"\b(?:then|else)\b", self.text, re.IGNORECASE):
            advice = IF_USAGE
        elif token.kind != "sign" or self.at("("):
            advice = "Multiply with *. For a space in a name write _, or put the name in backticks."
        return BadFormula(token.start, f"expected {wanted}, not {quoted(token.word)}", advice)

    def close(self, bracket: str) -> None:
        if not self.at(bracket):
            raise self.unexpected(f"an operator or {quoted(bracket)}")
        self.take()

    def deeper(self, level: int) -> Syntax:
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            message = f"this formula nests deeper than the limit of {limits.FORMULA_DEPTH} levels"
            raise BadFormula(self.next.start, message, "Use rows, a table, or more nodes.")
        syntax = self.chain(level)
        self.depth -= 1
        return syntax

    def chain(self, level: int) -> Syntax:
        if level == len(_CHAINS):
            return self.signed()
        start = self.next.start
        if level == _NOT_LEVEL and self.at("not") and self.negates():
            self.take()
            operand = self.deeper(level)
            return Syntax("not", start, self.end, parts=(operand,))
        parts, signs = [self.chain(level + 1)], list[str]()
        while self.at(*_CHAINS[level]):
            if signs and signs[0] in _COMPARISONS:
                advice = "Write a < b and b < c."
                raise BadFormula(self.next.start, "comparisons cannot be chained", advice)
            signs.append(self.take().word.lower())
            parts.append(self.chain(level + 1))
        if not signs:
            return parts[0]
        return Syntax("chain", start, self.end, parts=tuple(parts), signs=tuple(signs))

    def negates(self) -> bool:
        """`not` with no operand after it is somebody's name."""
        return not re.match(r"\s*(?:[*/^<>=!),\]+]|$)", self.text[self.next.end :])

    def signed(self) -> Syntax:
        start = self.next.start
        if self.at("-", "+"):
            sign, operand = self.take().word, self.deeper(len(_CHAINS))
            return Syntax("negate", start, self.end, parts=(operand,)) if sign == "-" else operand
        base = self.atom()
        if not self.at("^"):
            return base
        self.take()
        exponent = self.deeper(len(_CHAINS))
        return Syntax("power", start, self.end, parts=(base, exponent))

    def atom(self) -> Syntax:
        if self.at("("):
            self.take()
            inner = self.deeper(0)
            self.close(")")
            return inner
        if self.next.kind in ("sign", "end"):
            raise self.unexpected("a number, a name or a bracket")
        token = self.take()
        if token.kind in ("number", "text"):
            return token
        if not self.at("(", "["):
            return token._replace(kind="name")
        called = self.take().word == "("
        parts = [] if self.at(")") else [self.deeper(0)]
        while called and self.at(","):
            self.check_comma(parts[-1])
            self.take()
            parts.append(self.deeper(0))
        while not called and "." in token.word and self.at(","):  # an entry of a matrix of draws
            self.take()
            parts.append(self.deeper(0))
        self.close(")" if called else "]")
        return Syntax("call" if called else "index", token.start, self.end, token.word, (*parts,))

    def check_comma(self, before: Syntax) -> None:
        """`max(x, 1,500)` would quietly be the largest of three numbers."""
        last = [*before.walk()][-1]
        grouped = _THOUSANDS.match(self.text, last.start) if last.kind == "number" else None
        if grouped and (grouped[1].startswith("0") or ", " in self.text):
            advice = "Write it without the comma, or with a space after it."
            raise BadFormula(last.start, f"{quoted(grouped[0])} may be one number or two", advice)
