"""Opens a model file, and gives the faults found in it their lines and columns."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import PurePath

from deun_cli.errors import FileError, ModelError
from deun_cli.files.foreign import read_foreign
from deun_cli.files.foreign.diagram import Imported, plain
from deun_cli.files.text import decode, label, read_bytes
from deun_cli.files.yaml_reader import Document, read_yaml
from deun_cli.model.problems import Invalid, Path
from deun_cli.model.resolve import Model, resolve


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
        from deun_cli.files.yaml_writer import model_text

        origin = f"Imported from {plain(PurePath(self.file).name)} ({self.imported.format})."
        return model_text(self.imported.data, [origin, *(n.message for n in self.imported.notices)])

    def encoded(self) -> bytes:
        return self.as_yaml().replace("\n", self.newline).encode()

    def line(self, path: Path) -> int:
        return self.document.position(path)[0]

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Turn problems with paths into errors with positions."""
        try:
            yield
        except Invalid as invalid:
            found = [
                FileError(self.file, *self.document.position(p.path, p.at_key), p.message)
                for p in invalid.problems
            ]
            raise ModelError([*self.document.errors, *found]) from None


@dataclass(frozen=True)
class LoadedModel:
    """A checked model and where it came from."""

    model: Model = field(repr=False)
    source: Source

    def edited(self, changes: Mapping[tuple[str, ...], object]) -> "LoadedModel":
        """With some keys of its file set, and checked again. Nothing is written."""
        from deun_cli.files.edit import set_keys

        source = self.source
        text = set_keys(source.as_yaml(), changes, source.file)
        return load_bytes(
            text.replace("\n", source.newline).encode(), source.file, self.model.settings
        )


def load(path: str, settings: Mapping[str, float] | None = None) -> LoadedModel:
    return load_bytes(read_bytes(path), label(path), settings)


def load_bytes(raw: bytes, file: str, settings: Mapping[str, float] | None = None) -> LoadedModel:
    with _no_collections():
        text = decode(raw, file)
        imported = read_foreign(raw, text, file)
        document = _document_of(imported) if imported else read_yaml(text, file)
        source = Source(file, text, document, imported, "\r\n" if b"\r\n" in raw[:4096] else "\n")
        with source.locating():
            model = resolve(source.document.data, PurePath(file).name.split(".")[0], settings)
    if source.document.errors:
        raise ModelError(source.document.errors)
    if imported:
        model = replace(model, warnings=(*imported.notices, *model.warnings))
    return LoadedModel(model, source)


def _document_of(imported: Imported) -> Document:
    """Whatever is wrong with a node points to where the source file defines it."""
    marks = {name: (position, position) for name, position in imported.positions.items()}
    sections = [imported.data[key] for key in ("nodes", "decisions") if key in imported.data]
    return Document(imported.data, {id(section): marks for section in sections})


@contextmanager
def _no_collections() -> Iterator[None]:
    """Reading makes many objects and no garbage; the collector would double its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
