"""The text of a model, which gives the faults found in it their lines and columns."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import PurePath

from deun_cli.errors import FileError, ModelError
from deun_cli.files.foreign.diagram import Imported, plain
from deun_cli.files.text import Lines, Position
from deun_cli.files.yaml.reader import Document, read_yaml
from deun_cli.model.dataset import Data
from deun_cli.model.problems import HERE, InCell, Invalid, Path, Problem
from deun_cli.model.spec.classes import ModelFile

_SCALAR_OPENING = re.compile(r"""(?:&\S+\s+)?(?:["']|[>|][^\n]*)?""")
_VISIBLE = re.compile(r"\S")


@dataclass(frozen=True)
class Source:
    """The text that a model was read from."""

    file: str
    text: str = field(repr=False)
    document: Document = field(repr=False)
    imported: Imported | None = field(default=None, repr=False)
    newline: str = "\n"

    def as_yaml(self) -> str:
        if self.imported is None:
            return self.text
        from deun_cli.files.yaml.writer import model_text

        origin = f"Imported from {plain(PurePath(self.file).name)} ({self.imported.format})."
        comments = [origin, *(notice.message for notice in self.imported.notices)]
        if self.imported.gaps:
            comments.append(
                "The parts that could not be imported are below as comments. Correct and "
                "uncomment them."
            )
        drafts = {path: gap.draft for path, gap in self.imported.gaps.items()}
        return model_text(self.imported.data, comments, drafts)

    def encoded(self, path: str = "-") -> bytes:
        """The model's bytes: JSON if the path ends in .json, and otherwise YAML."""
        from deun_cli.files.yaml.writer import json_text

        text = self.as_yaml()
        if PurePath(path).suffix.lower() == ".json":
            text = json_text(read_yaml(text, self.file).data) + "\n"
        return text.replace("\n", self.newline).encode()

    def line(self, path: Path) -> int:
        """A part of a parameter, such as post.effect, is on the line of the whole."""
        if path[0] == "parameters" and path[1] not in (
            written := self.document.data.get(path[0], ())
        ):
            wholes = (x for x in written if str(path[1]).startswith(f"{x}."))
            path = ("parameters", max(wholes, key=len, default=path[1]), *path[2:])
        return self.document.position(path)[0]

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Turn problems with paths into errors with positions."""
        try:
            yield
        except Invalid as invalid:
            raise ModelError([*self.document.errors, *self.located(invalid.problems)]) from None

    def sound(self, read_data: Callable[[ModelFile], Data], spec: ModelFile) -> Data:
        """What its data files hold. A fault in one is raised, with where this text names it."""
        data, name = read_data(spec), PurePath(self.file).name
        if data.faults:
            places = ("{}:{}:{}".format(name, *self.document.position(x)) for _, x in data.faults)
            raise ModelError(
                replace(error, message=f"{error.message}\nIt is named at {place}.")
                for (error, _), place in zip(data.faults, places, strict=True)
            )
        return data

    def located(self, problems: Iterable[Problem]) -> tuple[FileError, ...]:
        name, errors = PurePath(self.file).name, []
        for problem in problems:
            line, column = self._position(problem)
            message = problem.message.replace(HERE, f"{name}:{line}:{column}")
            if self.imported and (gap := self.imported.gaps.get(problem.path)):
                message = gap.reason
            if problem.path and isinstance(step := problem.path[-1], InCell):
                cell = step.error
                message = f"{cell.message}\nIt is used at {name}:{line}:{column}."
                errors.append(replace(cell, message=message))
            else:
                errors.append(FileError(self.file, line, column, message))
        return tuple(errors)

    def _position(self, problem: Problem) -> Position:
        """Where a problem is. Its offset in a formula counts only the visible characters."""
        position = self.document.position(problem.path, problem.at_key)
        if problem.offset is None or self.imported:
            return position
        start = self._lines.offset(position)
        opening = _SCALAR_OPENING.match(self.text, start)
        characters = _VISIBLE.finditer(self.text, opening.end() if opening else start)
        character = next(islice(characters, max(problem.offset - 1, 0), None), None)
        if character and problem.offset:
            # Past the end of a formula, the fault is just after its last character.
            after = next(characters, None)
            at_end = "formula ends" in problem.message
            offset = character.end() if at_end or after is None else after.start()
        else:
            offset = character.start() if character else start
        return self._lines.position(offset)

    @cached_property
    def _lines(self) -> Lines:
        return Lines(self.text)
