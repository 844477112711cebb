"""Opens a model file, and gives the faults found in it their lines and columns."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import PurePath

from deun_cli.errors import FileError, ModelError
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


def load(path: str, settings: Mapping[str, float] | None = None) -> LoadedModel:
    return load_bytes(read_bytes(path), label(path), settings)


def load_bytes(raw: bytes, file: str, settings: Mapping[str, float] | None = None) -> LoadedModel:
    with _no_collections():
        text = decode(raw, file)
        source = Source(file, text, read_yaml(text, file))
        with source.locating():
            model = resolve(source.document.data, PurePath(file).name.split(".")[0], settings)
    if source.document.errors:
        raise ModelError(source.document.errors)
    return LoadedModel(model, source)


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
