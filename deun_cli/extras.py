"""Libraries that only some users need."""

from importlib.util import find_spec

from deun_cli.errors import DeunError
from deun_cli.phrases import listing

_NEEDS = {
    "draw": ("pygraphviz",),
    "report": ("pygraphviz", "matplotlib", "jinja2"),
    "formula": ("sympy",),
    "excel": ("openpyxl",),
}


def require(extra: str, purpose: str) -> None:
    if absent := [name for name in _NEEDS[extra] if find_spec(name) is None]:
        raise DeunError(
            f"{purpose} needs {listing(absent)}, from the `{extra}` extra\n"
            f'In a clone of deun, run: pip install ".[{extra}]"\n'
            f"Elsewhere: pip install {' '.join(absent)}"
        )
