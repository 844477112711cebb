"""Pictures as Mermaid, DOT and SVG. Names go into labels only, escaped, and never into ids."""

import html
import re
import textwrap

from deun_cli import limits
from deun_cli.analysis.structure.picture import Picture
from deun_cli.errors import Notice, TooLarge
from deun_cli.extras import require
from deun_cli.silence import silenced

_GREEN = "#009e73"
INK, BLUE, _ORANGE, GREY = "#1c2833", "#0072b2", "#d55e00", "#6b7680"
FONTS = "Helvetica,Arial,Liberation Sans,sans-serif"
_DOT_SHAPES = {
    "square": 'shape=square, fillcolor="#fdeec8", margin=0.04',
    "circle": 'shape=circle, fillcolor="#d9ecf7", margin=0.02',
    "end": 'shape=plaintext, style=""',
    "decision": 'shape=box, fillcolor="#fdeec8"',
    "attribute": 'fillcolor="#d9ecf7"',
    "chance": 'fillcolor="#ffffff"',
    "objective": 'shape=hexagon, fillcolor="#d9ecf7"',
    "clique": 'shape=box, style="filled,rounded", fillcolor="#d9ecf7"',
}
_DOT_ARROWS = {
    "branch": "arrowhead=none",
    "best": f'arrowhead=none, penwidth=2.8, color="{BLUE}", fontcolor="{BLUE}"',
    "probabilistic": "",
    "tree": "",
    "lagged": f'color="{_GREEN}", arrowhead=normalnormal, constraint=false',
    "utility": f'style=dashed, color="{BLUE}"',
    "mutual": f'style=dashed, dir=both, color="{BLUE}"',
    "known": f'style=dotted, penwidth=1.5, arrowhead=empty, color="{GREY}"',
    "added": f'penwidth=2.2, color="{_ORANGE}"',
}
_MERMAID_SHAPES = {
    "square": "[{}]",
    "circle": "(({}))",
    "end": ">{}]",
    "decision": "[{}]",
    "attribute": "([{}])",
    "chance": "([{}])",
    "clique": "({})",
    "objective": "{{{{{}}}}}",
}
_MERMAID_ARROWS = {
    "branch": "---",
    "best": "===",
    "probabilistic": "-->",
    "tree": "-->",
    "lagged": "-->|next period|",
    "utility": "-.->",
    "mutual": "<-.->",
    "known": "-.->|known|",
    "added": "==>|added|",
}
_MEANINGS = {
    "square": "Square: decision.",
    "circle": "Circle: event.",
    "best": "Thick: the best option.",
    "decision": "Box: decision.",
    "attribute": "Blue oval: attribute.",
    "objective": "Hexagon: objective.",
    "lagged": "Green, two heads: from an earlier period.",
    "probabilistic": "Solid: probabilistic edge.",
    "utility": "Dashed: utility edge.",
    "mutual": "Dashed, a head at each end: each utility depends on the other.",
    "known": "Dotted: known when deciding.",
    "added": "Thick orange: added edge.",
    "clique": "Box: clique.",
    "tree": "On each edge: the separator.",
}
_WRAP, _CLIQUE_WRAP = 22, 36
_MERMAID_EDGES, _MERMAID_CHARACTERS = 500, 50_000


def legend(picture: Picture) -> list[str]:
    kinds = {shape.kind for shape in picture.shapes} | {arrow.kind for arrow in picture.arrows}
    return [meaning for kind, meaning in _MEANINGS.items() if kind in kinds]


def _wrapped(lines: tuple[str, ...], width: int) -> list[str]:
    return [part for line in lines for part in textwrap.wrap(line, width, break_on_hyphens=False)]


def mermaid_warnings(picture: Picture) -> list[Notice]:
    if len(picture.arrows) <= _MERMAID_EDGES and len(mermaid(picture)) <= _MERMAID_CHARACTERS:
        return []
    message = (
        f"By default Mermaid renders at most {_MERMAID_EDGES} edges and {_MERMAID_CHARACTERS:,} "
        "characters, and this chart has more. Use --format svg or --format dot."
    )
    return [Notice("too_large_for_mermaid", message)]


def mermaid(picture: Picture) -> str:
    def label(lines: tuple[str, ...]) -> str:
        # Mermaid takes "direction TB" for a statement, even inside quotes.
        coded = (
            re.sub(r"[^\w ,]|_|(?i:(?<=direction) )", lambda m: f"#{ord(m[0])};", line)
            for line in lines
        )
        return f'"{"<br>".join(coded)}"'

    out = [f"flowchart {'LR' if picture.notes else 'TD'}"]
    for i, shape in enumerate(picture.shapes):
        out.append(
            f"  n{i}{_MERMAID_SHAPES[shape.kind].format(label(shape.lines))}:::{_class(shape.kind)}"
        )
    for arrow in picture.arrows:
        text = f"|{label((arrow.label,))}|" if arrow.label else ""
        out.append(f"  n{arrow.source} {_MERMAID_ARROWS[arrow.kind]}{text} n{arrow.target}")
    if picture.notes:
        out.append(f"  notes[{label(picture.notes)}]\n  style notes fill:none,stroke:none")
    fills = {"decision": "#fdeec8", "square": "#fdeec8", "chance": "#ffffff", "end": "#ffffff"}
    for kind in dict.fromkeys(shape.kind for shape in picture.shapes):
        out.append(
            f"  classDef {_class(kind)} fill:{fills.get(kind, '#d9ecf7')},stroke:{INK},color:{INK}"
        )
    return "\n".join(out) + "\n"


def _class(kind: str) -> str:
    return "outcome" if kind == "end" else kind  # `end` is a keyword of Mermaid


def _dot_label(lines: list[str]) -> str:
    # Graphviz reads both backslash escapes and HTML entities in a label.
    escaped = (
        line.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") for line in lines
    )
    return '"' + "\\n".join(escaped) + '"'


def dot(picture: Picture, with_legend: bool = True) -> str:
    many = len(picture.shapes) > 12 or bool(picture.notes)
    graph = (
        f"rankdir={'LR' if many else 'TB'}, nodesep={0.14 if many else 0.4}, "
        f"ranksep={0.6 if many else 0.5}, pad=0.15"
    )
    if picture.notes:
        graph += ", ordering=out"
    if len(picture.arrows) > 200:
        graph += ", nslimit=2, mclimit=0.3"
    if len(picture.arrows) > 500:
        graph += ", splines=line"
    if with_legend:
        meanings = legend(picture)
        pairs = ["  ".join(meanings[i : i + 2]) for i in range(0, len(meanings), 2)]
        graph += (
            f', fontname=Helvetica, fontsize=10, fontcolor="{GREY}", '
            f"label={_dot_label([' ', *pairs, *picture.notes])}"
        )
    out = [
        "digraph deun {",
        f"  graph [{graph}];",
        (
            "  node [fontname=Helvetica, fontsize=13, style=filled, height=0.4, "
            f'color="{INK}", fontcolor="{INK}"];'
        ),
        f'  edge [fontname=Helvetica, fontsize=11, arrowsize=0.75, color="{INK}"];',
    ]
    for i, shape in enumerate(picture.shapes):
        lines = _wrapped(shape.lines, _CLIQUE_WRAP if shape.kind == "clique" else _WRAP)
        out.append(f"  n{i} [label={_dot_label(lines)}, {_DOT_SHAPES[shape.kind]}];")
    for arrow in picture.arrows:
        label = _dot_label([f" {line} " for line in _wrapped((arrow.label,), _WRAP)])
        style = ", ".join(filter(None, [arrow.label and f"label={label}", _DOT_ARROWS[arrow.kind]]))
        out.append(f"  n{arrow.source} -> n{arrow.target}{f' [{style}]' if style else ''};")
    return "\n".join([*out, "}", ""])


def svg(picture: Picture, with_legend: bool = True) -> str:
    """Laid out in layers by Graphviz, which the pygraphviz wheel contains."""
    require("draw", "SVG")
    if len(picture.shapes) + len(picture.arrows) > limits.DRAWN_PARTS:
        raise TooLarge(
            f"the picture has more than {limits.DRAWN_PARTS:,} nodes and edges, the limit for SVG\n"
            "Use --format dot, and lay it out with a tool for large graphs."
        )
    import pygraphviz

    with silenced(2):  # the wheel's own fontconfig complains about the system's newer settings
        graph = pygraphviz.AGraph(string=dot(picture, with_legend))
        drawn: str = graph.draw(format="svg", prog="dot").decode()
    drawn = re.sub(r"(?s)<!--.*?-->\n?|<title>.*?</title>\n?", "", drawn[drawn.index("<svg") :])
    # The widths were reckoned for Helvetica, which these fonts match.
    drawn = re.sub(
        r'(<text [^>]*font-family=)"[^"]*"',
        rf'\1"{FONTS}"',
        drawn,
    )
    return drawn.replace(">", f' role="img"><title>{html.escape(picture.title)}</title>', 1)
