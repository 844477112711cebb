"""Checks data against the spec, and words pydantic's complaints for the user."""

import copy
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from deun_cli.model.numbers import parse_number
from deun_cli.model.problems import MOST_PROBLEMS, UNLISTED, Invalid, Path, Problem, walk
from deun_cli.model.spec.classes import (
    DISTRIBUTIONS,
    SECTIONS,
    VERSION,
    ModelFile,
    Steps,
    outside_blocks,
)
from deun_cli.model.spec.hints import example_of, hint_for_key, intended_key
from deun_cli.phrases import listing, quoted

_ATTEMPTS = 8
_SHAPES = {
    "string_type": "plain text. If the text has a colon or a bracket, put it in quotes",
    "list_type": "a list, such as [a, b]",
}


def read_spec(data: object) -> tuple[ModelFile, list[Problem], list[Path]]:
    """The spec, its problems of shape, and the paths that were cut out to get past them.

    Cutting out or renaming what is wrong lets the checks across the model run in the same pass.
    """
    if not isinstance(data, dict):
        message = "a model is a mapping with keys such as `decisions` and `nodes`"
        raise Invalid([Problem((), f"{message}\nSee one with `deun example school-meals`.")])
    _check_version(data.get("deun", VERSION))
    repairs = _Repairs()
    for attempt in range(_ATTEMPTS):
        try:
            return ModelFile.model_validate(data), repairs.problems, repairs.cut
        except ValidationError as failure:
            errors = failure.errors(include_url=False, include_input=False)
        if attempt == 0:
            data = copy.deepcopy(data)
        repairs.repair(data, errors[:MOST_PROBLEMS])
        if len(errors) > MOST_PROBLEMS:
            raise Invalid([*repairs.problems, UNLISTED])
        if any(map(_is_essential, repairs.cut)):
            break
    raise Invalid(repairs.problems)


def _is_essential(path: Path) -> bool:
    """Whether the rest of a model cannot be checked without this part."""
    sections = [("nodes",), ("decisions",), ("parameters",), ("periods",), ("periods", "nodes")]
    return path in sections or (path[0] == "items" and len(path) < 5)


class _Repairs:
    """The problems of some data, and the keys that were renamed or cut out to get past them."""

    def __init__(self) -> None:
        self.problems: list[Problem] = []
        self.cut: list[Path] = []
        self._renamed: set[Path] = set()
        self._hints: dict[Path, str] = {}  # the last one given in each mapping

    def repair(self, data: dict[str, Any], errors: list[ErrorDetails]) -> None:
        """Changes the data in place. Wrong keys come first, since they may be the missing ones."""
        just_renamed: set[Path] = set()
        for error in sorted(errors, key=lambda e: e["type"] != "extra_forbidden"):
            path, kind = error["loc"], error["type"]
            if path in just_renamed:
                continue
            hint = hint_for_key(data, path) if kind == "extra_forbidden" else None
            if not self._is_explained(error, hint):
                self._report(_describe(error, hint))
            if hint:
                self._hints[path[:-1]] = hint
            if not hint and (new := _rename(data, error)):
                just_renamed.add(new)
            else:
                self.cut.append(_cut(data, path[:-1] if kind == "missing" else path))
        self._renamed |= just_renamed

    def _is_explained(self, error: ErrorDetails, hint: str | None) -> bool:
        """Whether an error follows from a repair, or an earlier hint in its mapping covers it."""
        path = error["loc"]
        if path in self._renamed or any(gone[: len(path)] == path for gone in self.cut):
            return True
        earlier = self._hints.get(path[:-1])
        return earlier is not None and (error["type"] == "missing" or hint == earlier)

    def _report(self, problem: Problem) -> None:
        """The entries of one list share a problem, as those of `normal: [100, 20]` do."""
        said = ((last.path[:-1], last.message) for last in self.problems[-1:])
        if (problem.path[:-1], problem.message) not in said:
            self.problems.append(problem)


def _check_version(written: object) -> None:
    version = parse_number(str(written))
    if version == VERSION:
        return
    if version is not None and version > VERSION:
        message = (
            f"this file is in format version {written}, and this deun reads up to {VERSION}\n"
            "Upgrade deun to read it."
        )
    else:
        message = f"{quoted(written)} is not a format version\nWrite `deun: {VERSION}`."
    raise Invalid([Problem(("deun",), message)])


def _describe(error: ErrorDetails, hint: str | None) -> Problem:
    path, kind = error["loc"], error["type"]
    key = str(path[-1])
    if kind == "extra_forbidden":
        keys = _keys_at(path[:-1])
        if ":" in key:
            advice = f"Put a space after the colon: `{key.replace(':', ': ', 1)}`."
        elif hint:
            advice = hint
        elif match := intended_key(key, keys):
            advice = f"Did you mean {quoted(match)}?"
        else:
            advice = f"The keys here are {listing(keys, most=30)}. Check the indentation too."
        return Problem(path, f"{quoted(key)} is not a key of {_place(path[:-1])}\n{advice}", True)
    if kind == "missing":
        example = example_of(path[:-1])
        advice = f"Add it, as in {example}." if example else "Add it."
        return Problem(path[:-1], f"{_place(path[:-1])} has no `{key}`\n{advice}")
    if kind == "literal_error":
        return Problem(path, f"`{key}` has no such setting\nChoose {error['ctx']['expected']}.")
    if path[-2:-1] == ("utility",) and kind == "model_type":
        formula = f"ln({str(path[-3]).replace(' ', '_')})"
        shape = f"`linear`, or a mapping such as {{midpoint: 40}} or {{formula: {formula}}}"
        return Problem(path, f"{_place(path)} must be {shape}")
    if path[-3:-2] == ("objectives",) and kind == "model_type":
        advice = (
            "Say how its parts are weighted, as in {swings: {a: 100, b: 40}} or {unranked: [a, b]}."
        )
        return Problem(path[:-1], f"{_place(path)} must be a mapping\n{advice}")
    if kind in ("dict_type", "model_type"):
        message = f"{_place(path)} must be a mapping, such as {example_of(path) or '{name: value}'}"
        if len(path) == 2 and key in ModelFile.model_fields:
            message += f"\nIf this is the model's own `{key}`, remove its indentation."
        elif len(path) == 2 and key in _keys_at(path) and (example := example_of(path[:1])):
            message = f"`{key}` needs a name above it\nWrite it as in `{path[0]}: {example}`."
        return Problem(path, message)
    return Problem(path, f"{_place(path)} must be {_SHAPES.get(kind, 'written another way')}")


def _place(path: Path) -> str:
    words = [key for key in outside_blocks(path) if isinstance(key, str)]
    if not words:
        return "a model"
    is_entry = isinstance(path[-1], int) and path[-2] not in _ROWS
    entry = "an entry in " if is_entry and path[-3:-2] != ("objectives",) else ""
    if words[0] in _NAMED and len(words) > 1:
        owner = f"{_NAMED[words[0]]} {quoted(words[1])}"
        return f"{entry}`{words[-1]}` of {owner}" if len(words) > 2 else owner
    return f"{entry}`{words[-1]}`"


_ROWS = (*DISTRIBUTIONS, "utility", "corners")
_NAMED = {section: section[:-1] for section in (*SECTIONS, "tables")} | {
    "items": "the items",
    "objectives": "objective",
    "scenarios": "scenario",
}


def _keys_at(path: Path) -> list[str]:
    spec: type[BaseModel] = ModelFile
    for index, key in enumerate(path := outside_blocks(path)):
        is_name = (index == 1 and path[0] in _NAMED) or (index == 3 and path[2] == "objectives")
        if isinstance(key, str) and not is_name:
            steps = Steps if key in ("states", "options") else None
            spec = steps or _class_in(spec.model_fields[key].annotation) or spec
    return list(spec.model_fields)


def _class_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_class_in, get_args(annotation))), None)


def _rename(data: Any, error: ErrorDetails) -> Path | None:
    path = error["loc"]
    if error["type"] != "extra_forbidden":
        return None
    *_, (container, key) = walk(data, path)
    match = intended_key(str(key), _keys_at(path[:-1]))
    if key != path[-1] or match is None or match in container or ":" in key:
        return None
    container[match] = container.pop(key)
    return (*path[:-1], match)


def _cut(data: Any, path: Path) -> Path:
    """Remove the innermost key on the path. Lists stay whole, so that their indices hold."""
    while path and not isinstance(path[-1], str):
        path = path[:-1]
    steps = [(container, key) for container, key in walk(data, path) if isinstance(container, dict)]
    if steps and (steps[-1][1] == path[-1] or not isinstance(steps[-1][0][steps[-1][1]], dict)):
        container, key = steps[-1]
        del container[key]
    return path
