"""Reads one row of `corners`, or of an objective, in whichever form it is written."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from deun_cli.model import interaction
from deun_cli.model.factor import Array, Factor, bit
from deun_cli.model.formulas.evaluation import table_of
from deun_cli.model.formulas.expressions import NOTHING, Expr, add, bounds, select
from deun_cli.model.formulas.operations import Domain
from deun_cli.model.hierarchy import ROOT, Branch
from deun_cli.model.network import Network
from deun_cli.model.problems import Path
from deun_cli.model.resolve.open_weights import open_shares
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.resolve.rows import one_form
from deun_cli.model.spec.classes import Corner, CornersRow, Term
from deun_cli.model.utility_formulas import typical
from deun_cli.model.weights import WEIGHT, Weight
from deun_cli.phrases import listing, quoted

FORMS = (
    "additive", "swings", "ranked", "unranked", "multiplicative", "losses", "table", "multilinear",
)  # fmt: skip
_SHARES = ("swings", "ranked", "unranked")
_CHECKED_EXACTLY = 16


@dataclass(frozen=True)
class RowReader:
    """Reads the rows of the branch `name`, which weighs some `children`.

    With `at_means`, the weights that a row leaves open are at their means. Only the weights of a
    branch that has `one_row` can be moved.
    """

    reader: Reader
    network: Network
    name: str
    children: tuple[str, ...]
    one_row: bool
    at_means: bool

    @property
    def what(self) -> str:
        return "`corners`" if self.name == ROOT else f"the objective {quoted(self.name)}"

    def read(self, row: CornersRow, path: Path) -> tuple[Branch, float] | None:
        """The row as a branch, and about how far apart its corners lie."""
        if (form := one_form(self.reader, row, FORMS, path, self.what)) is None:
            return None
        if row.table is not None:
            result = self._table(row.table, (*path, form))
        elif row.multilinear is not None:
            result = self._multilinear(row.multilinear, (*path, form))
        elif not self._names_each_once(row, path, form):
            return None
        elif form in _SHARES:
            return self._shares(row, path)
        elif form == "additive":
            result = self._additive(row, path)
        else:
            return self._multiplicative(row, (*path, form))
        return result if result is None or self.name == ROOT else self._scaled(result[0], path)

    def _usual(self, value: Expr) -> float:
        """One number for what may be uncertain, or part of a batch."""
        if (number := value.number) is None:
            return float(table_of(typical(self.network, value)).values.flat[0])
        return number

    def _names_each_once(self, row: CornersRow, path: Path, form: str) -> bool:
        named: set[str] = set()
        for name, where in row.members():
            if name in named:
                message = f"`{form}` names {quoted(name)} twice"
                self.reader.fail((*path, *where), message, "Keep one.")
                return False
            named.add(name)
        if absent := [name for name in self.children if name not in named]:
            advice = "Give every attribute a weight. One with a weight of 0 does not count."
            if form.endswith("ranked"):
                advice = "Name every attribute."
            if form == "ranked" and absent[1:]:
                advice += " To leave the last few unranked, put them in an inner list."
            if self.reader.spec.objectives:
                advice = "Name each attribute and each objective under one parent."
            message = f"`{form}` has no weight for {listing(absent)}"
            self.reader.fail((*path, form), message, advice, at_key=True)
        return not absent

    def _numbers(self, row: CornersRow, path: Path, form: str) -> dict[str, Expr]:
        written = getattr(row, form).items()
        return {name: self.reader.preference(k, (*path, form, name)) for name, k in written}

    def _shares(self, row: CornersRow, path: Path) -> tuple[Branch, float] | None:
        reader = self.reader
        if row.is_open and not self.one_row:
            advice = "Give each swing as one number, which may be an uncertain parameter."
            message = "`ranked`, `unranked` and ranges of swings cannot be used in rows with `when`"
            reader.fail(path, message, advice)
            return None
        means = weights = open_shares(reader, row, path, None)
        if row.is_open and not self.at_means:
            parts = {name: f"{reader.spec.weights_name}.{name}" for name in means}
            weights = {name: reader.parameter(part, path) for name, part in parts.items()}
            known = {name: weights[name] for name in means if parts[name] in reader.parameters}
            if reader.spec.weights_name not in reader.spec.parameters:
                moved = [
                    x for x in means if parts[x] in reader.settings or parts[x] in reader.batch
                ]
                known = weights = _making_room(weights, moved)
            rest = open_shares(reader, row, path, None, known) if known else means
            means = known | {name: x * (1 - add(*known.values())) for name, x in rest.items()}
        self._note(means, row, path)
        return Branch(self.children, weights), 1.0

    def _additive(self, row: CornersRow, path: Path) -> tuple[Branch, float]:
        weights = self._numbers(row, path, "additive")
        usual = {name: self._usual(k) for name, k in weights.items()}
        _warn_falling(self.reader, [name for name, k in usual.items() if k < 0], "")
        self.reader.falling.update(name for name, k in weights.items() if bounds(k)[0] < 0)
        if min(usual.values(), default=0.0) >= 0 and sum(usual.values()) > 0:
            self._note(weights, row, path)
        return Branch(self.children, weights), sum(map(abs, usual.values()))

    def _multiplicative(self, row: CornersRow, path: Path) -> tuple[Branch, float] | None:
        weights, is_loss = self._numbers(row, path[:-1], str(path[-1])), path[-1] == "losses"
        for name, k in weights.items():
            advice = (
                f"It is the utility of {quoted(name)} at its best and the others at their worst, "
                "where all at their best is 1."
            )
            if is_loss:
                advice = (
                    f"It is the utility lost with {quoted(name)} at its worst and the others at "
                    "their best, where all at their best is 1."
                )
            fault = f"the weight of {quoted(name)} is not between 0 and 1"
            need = Domain(fault, advice, (*path, name), low=0.0, high=1.0)
            weights[name] = self.reader.within(k, need, "the weight {} is not between 0 and 1")
        self._note(weights, row, path[:-1])
        usual = [self._usual(k) for k in weights.values()]
        if any(map(math.isnan, usual)):
            return None
        if sum(bounds(k)[1] > 0 for k in weights.values()) < 2 and sum(usual) != 1:
            advice = "It needs two weights above 0, or a single weight of 1."
            message = "no multiplicative utility with these weights reaches 1"
            self.reader.fail(path, message, advice, at_key=True)
            return None
        if not is_loss:
            return Branch(
                self.children, weights, interaction.multiplicative([*weights.values()])
            ), 1.0
        gains, constant = interaction.from_losses(weights)
        if not self._usual(constant) < 1e250:
            message = (
                "with these losses, every corner but the best has a utility too close to 0 to "
                "compute"
            )
            self.reader.fail(path, message, "Group the attributes under `objectives`.", True)
        return Branch(self.children, gains, constant), 1.0

    def _note(self, weights: dict[str, Expr], row: CornersRow, path: Path) -> None:
        """Notes the weights that can be moved."""
        if not self.one_row or self.at_means or len(weights) < 2:
            return
        kind = "k" if row.multiplicative else "loss" if row.losses else "share"
        total = (self._usual(add(*weights.values())) or 1.0) if kind == "share" else 1.0
        for name, where in row.members():
            value, key = self._usual(weights[name]) / total, (*path, *where, WEIGHT)
            self.reader.weights[name] = Weight(name, self.name, kind, value, key, weights)

    def _scaled(self, branch: Branch, path: Path) -> tuple[Branch, float]:
        worst, best = branch.ends()
        fault = f"{self.what} is no better with all its parts at their best than at their worst"
        need = Domain(fault, "Check its weights.", path, low=0.0, strict=True, shows_value=False)
        return branch.rescaled(worst, self.reader.within(best - worst, need)), 1.0

    def _set_of(self, names: list[str], path: Path) -> frozenset[str] | None:
        if len(set(names)) < len(names):
            self.reader.fail(path, "this list names an attribute twice", "Name each once.")
            return None
        return frozenset(names)

    def _table(self, corners: list[Corner], path: Path) -> tuple[Branch, float] | None:
        reader, children = self.reader, self.children
        utilities: dict[frozenset[str] | None, Expr] = {}
        for i, corner in enumerate(corners):
            best = self._set_of(corner.best, (*path, i, "best"))
            if best is not None and best in utilities:
                shown = f"[{', '.join(corner.best)}]"
                reader.fail((*path, i), f"the corner {shown} is listed twice", "Keep one.")
            utilities[best] = reader.preference(corner.utility, (*path, i, "utility"))
        if None in utilities:
            return None
        values = []
        for bits in product((False, True), repeat=len(children)):
            names = [name for name, on in zip(children, bits, strict=True) if on]
            if frozenset(names) not in utilities:
                count = 2 ** len(children) - len(utilities) - 1
                more = f" and {count:,} more" if count < 10**9 else " and many more"
                advice = (
                    "A table must list every combination of the attributes at their best. A form "
                    "such as `additive` needs fewer numbers."
                )
                message = (
                    "the table lacks the corner `best: "
                    f"[{', '.join(names)}]`{more if count else ''}"
                )
                reader.fail(path, message, advice, at_key=True)
                return None
            values.append(utilities[frozenset(names)])
        shape = (2,) * len(children)
        usual = np.reshape([*map(self._usual, values)], shape)
        _warn_of_table(reader, children, usual)
        index = Factor(tuple(map(bit, children)), np.arange(len(values)).reshape(shape))
        return Branch(children, table=select(index, values)), float(np.ptp(usual))

    def _multilinear(self, written: list[Term], path: Path) -> tuple[Branch, float] | None:
        terms: dict[frozenset[str] | None, Expr] = {}
        for i, term in enumerate(written):
            of = self._set_of(term.of, (*path, i, "of"))
            weight = self.reader.preference(term.weight, (*path, i, "weight"))
            terms[of] = terms.get(of, NOTHING) + weight
        usual = {of: self._usual(weight) for of, weight in terms.items() if of is not None}
        if len(usual) < len(terms):
            return None
        suspects = {name for of, weight in usual.items() if weight < 0 for name in of}
        falling = [name for name in self.children if name in suspects and _falls(name, usual)]
        _warn_falling(self.reader, falling, "")
        rises = [weight for of, weight in usual.items() if of]
        weights = {min(of): terms[of] for of in usual if len(of) == 1}
        products = {tuple(sorted(of)): terms[of] for of in usual if len(of) != 1}
        span = max([abs(sum(rises)), *map(abs, rises)])
        return Branch(self.children, weights, products=products), span


def _making_room(shares: dict[str, Expr], moved: Sequence[str]) -> dict[str, Expr]:
    """The shares of a base case, which are plain parameters: those that stay fill what is left."""
    if not moved:
        return shares
    rest = add(*(share for name, share in shares.items() if name not in moved))
    scale = (1 - add(*(shares[name] for name in moved))) / rest
    return {name: share if name in moved else share * scale for name, share in shares.items()}


def _warn_of_table(reader: Reader, names: Sequence[str], table: Array) -> None:
    falling = [name for i, name in enumerate(names) if (np.diff(table, axis=i) < 0).any()]
    if falling:
        steps = np.diff(table, axis=names.index(falling[0]))
        corner_bits = np.unravel_index(np.argmin(steps), steps.shape)
        others = [name for name, on in zip(names, corner_bits, strict=True) if on]
        shown = f"[{', '.join(others)}] is better than [{', '.join([*others, falling[0]])}]"
        _warn_falling(reader, falling, f": {shown}")


def _falls(name: str, terms: dict[frozenset[str], float]) -> bool:
    """Whether improving one attribute lowers some corner."""
    gains = {of - {name}: weight for of, weight in terms.items() if name in of}
    slack = 1e-12 * sum(map(abs, gains.values()))
    harmful = [of for of, weight in gains.items() if weight < 0]
    others = list(frozenset().union(*harmful))
    if len(others) > _CHECKED_EXACTLY:
        # Too many corners to list: try those that the negative terms point to.
        tried = [*harmful[:200], frozenset(others)]
        return any(sum(w for of, w in gains.items() if of <= best) < -slack for best in tried)
    change = np.zeros((2,) * len(others))
    for of, weight in gains.items():
        if of.issubset(others):
            change[tuple(1 if other in of else slice(None) for other in others)] += weight
    return bool(change.min() < -slack)


def _warn_falling(reader: Reader, names: list[str], example: str) -> None:
    reader.falling.update(names)
    if names:
        reader.warn(
            "corners_not_monotone",
            f"A corner gets worse when {listing(names, 'or')} gets better{example}. "
            "Check the corners, and which end of the range is best.",
        )
