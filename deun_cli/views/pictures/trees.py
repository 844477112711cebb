"""A decision tree as text, as a picture for Mermaid and DOT, and as SVG."""

import html
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from deun_cli import limits
from deun_cli.analysis.structure.picture import Arrow, Picture, Shape
from deun_cli.analysis.tree.rollback import Branch, DecisionTree, Fork
from deun_cli.errors import TooLarge
from deun_cli.phrases import counted
from deun_cli.views.numbers import beside, short, with_error
from deun_cli.views.pictures.drawing import BLUE, FONTS, GREY, INK
from deun_cli.views.terminal.conditions import condition_text
from deun_cli.views.terminal.evaluation import amounts_text

_ROW, _SLANT, _MARK, _MARGIN, _LINE = 44.0, 26.0, 8.0, 12.0, 15.0
_LONGEST = 40


@dataclass(frozen=True)
class Labels:
    """The words and the figures of a tree."""

    tree: DecisionTree

    @cached_property
    def _spread(self) -> float:
        values = [fork.value for fork in self.tree.root.forks()]
        return (max(values) - min(values)) / 10

    def value(self, fork: Fork) -> str:
        objective, noise = self.tree.objective, 1e-11 * self.tree.span
        value = fork.value if abs(fork.value) > noise else 0.0
        value *= objective.sign if objective else 1.0
        text = beside(value + 0.0, self._spread, 5, fork.error)
        text = with_error(text, fork.error) if fork.error > 1e-3 * self._spread > 0 else text
        return f"{text} ..." if fork.kind == "cut" else text

    def branch(self, branch: Branch) -> str:
        label = condition_text(branch.condition) if branch.condition else branch.label
        return ", ".join(filter(None, [" ".join(label.split()), amounts_text(branch.amounts)]))

    def chance(self, branch: Branch) -> str:
        if branch.chance is None:
            return ""
        digits = 2 if self.tree.sampled else 4
        text = short(branch.chance, digits)
        return f">{1 - 10.0**-digits:g}" if text == "1" else text

    def notes(self) -> Iterator[str]:
        tree = self.tree
        unit = f", in {tree.objective.unit}" if tree.objective and tree.objective.unit else ""
        what = "values" if tree.objective else "utilities"
        lower = " Lower is better." if tree.objective and tree.objective.sign < 0 else ""
        yield f"The figures are expected {what} under the best policy{unit}.{lower}"
        if not tree.whole:
            levels = counted(tree.root.depth, "level")
            yield f"The tree is cut after {levels}; '...' marks where more may follow."
        if tree.averaged:
            yield "Quantities that have no branches here are averaged over."
        if tree.sampled:
            yield "The chances come from a sample, so a very rare branch may be missing."
        if tree.forgets:
            yield "A decision that forgets takes one option in all the cases that look alike to it."


def text(tree: DecisionTree) -> str:
    """[ ] is a decision and ( ) an event, as squares and circles are."""
    labels = Labels(tree)

    def shown(fork: Fork) -> str:
        name = " ".join(fork.name.split())
        mark = {"decision": f"[{name}] ", "chance": f"({name}) "}.get(fork.kind, "")
        return mark + labels.value(fork)

    def lines(fork: Fork, indent: str) -> Iterator[str]:
        for place, branch in enumerate(fork.branches, 1):
            last, chance = place == len(fork.branches), labels.chance(branch)
            label = ("* " if branch.best else "") + labels.branch(branch)
            label += f", p = {chance}" if chance else ""
            yield f"{indent}{'`' if last else '|'}-- {label}: {shown(branch.then)}"
            yield from lines(branch.then, indent + ("    " if last else "|   "))

    key = "[ ] is a decision, ( ) an event, and * a best option."
    return "\n".join(
        [tree.model, shown(tree.root), *lines(tree.root, ""), "", key, *labels.notes(), ""]
    )


def picture(tree: DecisionTree) -> Picture:
    labels, shapes, arrows = Labels(tree), list[Shape](), list[Arrow]()

    def add(fork: Fork) -> int:
        place, kind = len(shapes), {"decision": "square", "chance": "circle"}.get(fork.kind, "end")
        value = labels.value(fork)
        shapes.append(Shape(kind, (fork.name, value) if fork.branches else (value,)))
        for branch in fork.branches:
            label, chance = labels.branch(branch), labels.chance(branch)
            label += f" ({chance})" if chance else ""
            arrows.append(Arrow(place, len(shapes), "best" if branch.best else "branch", label))
            add(branch.then)
        return place

    add(tree.root)
    return Picture(tree.model, tuple(shapes), tuple(arrows), tuple(labels.notes()))


def _width(words: str, size: float = 13.0) -> float:
    """About that of Helvetica."""

    def share(letter: str) -> float:
        if unicodedata.east_asian_width(letter) in "WF" or letter in "MWmw@%":
            return 1.0
        return 0.72 if letter.isupper() else 0.3 if letter in " .,:;'ijlft!|" else 0.58

    return size * sum(map(share, words))


def _brief(words: str) -> str:
    return words if len(words) <= _LONGEST else words[: _LONGEST - 1] + "\u2026"


class _Drawing:
    """Forks stand in columns by depth, and each end has a row, as in a textbook."""

    def __init__(self, tree: DecisionTree) -> None:
        self.labels, self.parts, self.rows = Labels(tree), list[str](), 0
        widths = [0.0] * tree.root.depth
        self._measure(tree.root, 0, widths)
        self.columns = [_MARGIN + max(_MARK, self._beside(tree.root))]
        for width in widths:
            self.columns.append(self.columns[-1] + width)
        self._fork(tree.root, 0, True)
        ends = (self.labels.value(x) for x in tree.root.forks() if not x.branches)
        self.width = self.columns[-1] + 16 + max(map(_width, ends)) + _MARGIN
        self.height = self.rows * _ROW + _MARGIN + 10

    def _beside(self, fork: Fork) -> float:
        """The room that a fork's own name and value take on its left."""
        if not fork.branches:
            return 0.0
        return max(_width(_brief(fork.name), 11), _width(self.labels.value(fork)) * 1.05)

    def _measure(self, fork: Fork, depth: int, widths: list[float]) -> None:
        for branch in fork.branches:
            label = max(
                _width(_brief(self.labels.branch(branch))),
                _width(f"p = {self.labels.chance(branch)}", 11),
            )
            widths[depth] = max(
                widths[depth], _SLANT + label * 1.05 + 26 + self._beside(branch.then)
            )
            self._measure(branch.then, depth + 1, widths)

    def write(self, x: float, y: float, words: str, style: str = "") -> None:
        self.parts.append(f'<text x="{x:.1f}" y="{y:.1f}" {style}>{html.escape(words)}</text>')

    def _fork(self, fork: Fork, depth: int, on_policy: bool) -> float:
        """Draws a fork with all that follows, and gives its height on the page."""
        if not fork.branches:
            x, y = self.columns[-1], _MARGIN + 12 + self.rows * _ROW
            self.rows += 1
            fill = "#ffffff" if fork.kind == "cut" else INK
            self.parts.append(
                f'<path d="M{x:.1f} {y:.1f}l10 -6v12z" fill="{fill}" stroke="{INK}"/>'
            )
            self.write(
                x + 16, y + 4.5, self.labels.value(fork), 'font-weight="bold"' if on_policy else ""
            )
            return y
        x, decided = self.columns[depth], fork.kind == "decision"
        taken = [on_policy and (branch.best or not decided) for branch in fork.branches]
        pairs = list(zip(fork.branches, taken, strict=True))
        heights = [self._fork(branch.then, depth + 1, on) for branch, on in pairs]
        y = (heights[0] + heights[-1]) / 2
        for (branch, on), height in zip(pairs, heights, strict=True):
            self._branch(branch, (x, y), height, depth, on)
        outline = f'stroke="{INK}" stroke-width="1.4"'
        if decided:
            box = (
                f'x="{x - _MARK:.1f}" y="{y - _MARK:.1f}" width="{2 * _MARK}" height="{2 * _MARK}"'
            )
            self.parts.append(f'<rect {box} fill="#fdeec8" {outline}/>')
        else:
            self.parts.append(
                f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{_MARK}" fill="#d9ecf7" {outline}/>'
            )
        self.write(
            x - 2, y - 13, _brief(fork.name), f'text-anchor="end" font-size="11" fill="{GREY}"'
        )
        self.write(x - 2, y + 22, self.labels.value(fork), 'text-anchor="end" font-weight="bold"')
        return y

    def _branch(
        self, branch: Branch, start: tuple[float, float], y: float, depth: int, on_policy: bool
    ) -> None:
        bend = start[0] + _SLANT
        end = self.columns[depth + 1] - _MARK if branch.then.branches else self.columns[-1]
        colour, width = (BLUE, 2.8) if branch.best else (INK if on_policy else GREY, 1.2)
        line = f"M{start[0]:.1f} {start[1]:.1f}L{bend:.1f} {y:.1f}H{end:.1f}"
        self.parts.append(
            f'<path d="{line}" fill="none" stroke="{colour}" stroke-width="{width}"/>'
        )
        style = f'fill="{BLUE}" font-weight="bold"' if branch.best else ""
        self.write(bend + 4, y - 6, _brief(self.labels.branch(branch)), style)
        if branch.chance is not None:
            self.write(
                bend + 4,
                y + 14,
                f"p = {self.labels.chance(branch)}",
                f'font-size="11" fill="{GREY}"',
            )
        elif not branch.best:
            # Two strokes close a branch that is not taken.
            middle = (start[0] + 0.62 * _SLANT, start[1] + 0.62 * (y - start[1]))
            dx, dy = bend - start[0], y - start[1]
            ux, uy = (v / (dx * dx + dy * dy) ** 0.5 for v in (dx, dy))
            for along in (-2, 2):
                cx, cy = middle[0] + along * ux, middle[1] + along * uy
                stroke = f"M{cx - 5 * uy:.1f} {cy + 5 * ux:.1f}l{10 * uy:.1f} {-10 * ux:.1f}"
                self.parts.append(f'<path d="{stroke}" stroke="{INK}"/>')


KEY = "Square: decision. Circle: event, with its chances. Thick and blue: the best option."


def svg(tree: DecisionTree, with_legend: bool = True) -> str:
    if sum(2 for _ in tree.root.forks()) > limits.DRAWN_PARTS:
        raise TooLarge(
            f"the picture has more than {limits.DRAWN_PARTS:,} nodes and edges, the limit for SVG\n"
            "Give a smaller --depth, or use --format text."
        )
    drawing = _Drawing(tree)
    width, height = drawing.width, drawing.height
    for note in (KEY, *drawing.labels.notes()) if with_legend else ():
        drawing.write(_MARGIN, height, note, f'font-size="11" fill="{GREY}"')
        width, height = max(width, _width(note, 11) + 2 * _MARGIN), height + _LINE
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height:.0f}" '
        f'viewBox="0 0 {width:.0f} {height:.0f}" role="img" font-family="{FONTS}" font-size="13" '
        f'fill="{INK}"><title>{html.escape(tree.model)}</title>'
    )
    backing = '<rect width="100%" height="100%" fill="#ffffff"/>'
    return "\n".join([head, backing, *drawing.parts, "</svg>", ""])
