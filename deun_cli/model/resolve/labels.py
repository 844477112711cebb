"""Lists the states and the options that are a range of numbers, or the items of a block."""

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from deun_cli import limits
from deun_cli.model.problems import Invalid, Path
from deun_cli.model.resolve.parameters import reader_for
from deun_cli.model.resolve.reader import Reader
from deun_cli.model.spec.classes import Generated, ModelFile
from deun_cli.phrases import quoted, suggest

_KEYS = {"decisions": "options", "nodes": "states"}


def sets_labels(path: Path) -> bool:
    """Whether a number is an end or the step of a range."""
    return path[0] in _KEYS and path[2:3] == (_KEYS[str(path[0])],)


def _generated(spec: ModelFile) -> Iterator[tuple[tuple[str, str, str], Generated]]:
    for section, key in _KEYS.items():
        for name, entry in getattr(spec, section).items():
            if isinstance(labels := getattr(entry, key), Generated):
                yield (section, name, key), labels


def with_labels(
    spec: ModelFile, settings: Mapping[str, float], cut: Sequence[Path] = ()
) -> ModelFile:
    """With every state and option listed, as the parameters now make them."""
    if not (generated := dict(_generated(spec))):
        return spec
    reader = reader_for(spec, settings, cut)
    sections = {section: dict(getattr(spec, section)) for section in _KEYS}
    for (section, name, key), written in generated.items():
        labels = Generated(written.source, _labels(reader, written, (section, name, key)))
        sections[section][name] = sections[section][name].model_copy(update={key: labels})
        if not labels:
            raise Invalid(reader.problems)
    return spec.model_copy(update=sections)


def check_labels(reader: Reader) -> None:
    """A variant of a model must have the model's states and options."""
    for path, written in _generated(reader.spec):
        if not isinstance(written.source, str) and _labels(reader, written, path) != written:
            reader.fail(
                path,
                f"the {path[2]} of {quoted(path[1])} would change with this value, but must stay "
                "the same",
            )


def _meant(number: float) -> Fraction:
    """The fraction that a float stands for: 1/20 for 0.05, and 1/3 for what 1 / 3 gives."""
    simple = Fraction(number).limit_denominator(10**6)
    return simple if math.isclose(simple, number, rel_tol=1e-15) else Fraction(f"{number:.15g}")


def _labels(reader: Reader, written: Generated, path: tuple[str, str, str]) -> list[str]:
    """The states or options of a range or a block. The list is empty if they are at fault."""
    source, blocks = written.source, reader.scope.blocks
    if isinstance(source, str):
        if source in blocks:
            return blocks[source].rows.names
        advice = (
            suggest(source, blocks) if blocks else "List them in square brackets, as in [a, b]."
        )
        message = f"{quoted(source)} is not a list of {path[2]} or a block of items"
        reader.fail(path, message, advice)
        return []
    numbers = [reader.number(getattr(source, key), (*path, key)) for key in ("from", "to", "step")]
    if any(map(math.isnan, numbers)):
        return []
    start, end, step = map(_meant, numbers)
    if not step or ((end - start) / step < 1 and end != start):
        message = "steps of {2:g} do not lead from {0:g} to {1:g}".format(*numbers)
        reader.fail(path, message, "Give a `step` that does, or swap `from` and `to`.")
    elif (count := (end - start) // step + 1) > limits.RANGE_STEPS:
        message = f"{quoted(path[1])} has more {path[2]} than the limit of {limits.RANGE_STEPS:,}"
        reader.fail(path, message, "Take longer steps.")
    else:
        return [np.format_float_positional(float(start + i * step), trim="-") for i in range(count)]
    return []
