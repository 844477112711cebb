"""Opens a model, from a file, from bytes or from a mapping."""

import gc
import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from pathlib import PurePath
from typing import Any

from deun_cli.errors import DeunError, ModelError
from deun_cli.files.foreign import declared_encoding, read_foreign
from deun_cli.files.foreign.diagram import Imported
from deun_cli.files.foreign.unread import unread_format
from deun_cli.files.source import Source
from deun_cli.files.text import decode, fault, label, plain_lines, read_bytes
from deun_cli.files.yaml.reader import Document, read_yaml
from deun_cli.model.dataset import IN_MEMORY, Data
from deun_cli.model.problems import Path
from deun_cli.model.resolve.model import Model, resolve
from deun_cli.model.spec.classes import ModelFile

_COLUMNS = {*product(("tables", "items"), ("file", "columns")), ("parameters", "draws")}
_OTHER_SUFFIXES = {
    ".bif",
    ".bifxml",
    ".xmlbif",
    ".xml",
    ".xdsl",
    ".gz",
    ".csv",
    ".xlsx",
    ".dne",
    ".net",
}


@dataclass(frozen=True)
class LoadedModel:
    """A checked model and where it came from."""

    model: Model = field(repr=False)
    source: Source

    def edited(self, changes: Mapping[tuple[str, ...], object]) -> "LoadedModel":
        """With some keys of its file set, and checked again. Nothing is written."""
        from deun_cli.files.yaml.edit import set_keys

        source = self.source
        text = set_keys(source.as_yaml(), changes, source.file)
        raw, data = text.replace("\n", source.newline).encode(), self.model.spec.data
        return load_bytes(raw, source.file, self.model.settings, read_data=lambda _: data)

    def moved_to(self, path: str) -> "LoadedModel":
        """With the paths of its data files as a copy of it at another path needs them."""
        old, new = (os.path.dirname(os.path.abspath(x)) for x in (self.source.file, path))

        def moved(file: Any) -> Any:
            if not isinstance(file, str):
                return [*map(moved, file)] if isinstance(file, list) else file
            whole = os.path.join(old, file.replace("\\", "/"))
            return file if os.path.isabs(file) else PurePath(os.path.relpath(whole, new)).as_posix()

        named = data_keys(self.model.spec) if old != new and path != "-" else {}
        changes = {keys: moved(file) for keys, file in named.items() if moved(file) != file}
        return self.edited(changes) if changes else self


def data_keys(spec: ModelFile) -> dict[tuple[str, ...], object]:
    """What stands at each key that may name a data file."""
    sources: dict[tuple[str, ...], object] = {
        (section, name, "file"): rows.file
        for section in ("tables", "items")
        for name, rows in getattr(spec, section).items()
    }
    for name, parameter in spec.parameters.items():
        sources["parameters", name, "draws"] = parameter.draws
        if (tied := parameter.multinormal) and isinstance(tied.covariance, str):
            sources["parameters", name, "multinormal", "covariance"] = tied.covariance
    return {keys: written for keys, written in sources.items() if written}


def check_model_name(path: str, as_json: bool = True) -> None:
    """A name that promises another format would mislead whatever opens the file next."""
    suffix = PurePath(path).suffix.lower()
    if suffix in _OTHER_SUFFIXES or (suffix == ".json" and not as_json):
        raise DeunError(f"cannot write a model as {suffix}\nEnd the name of {path} in .yaml.")


def load(
    path: str, settings: Mapping[str, float] | None = None, encoding: str | None = None
) -> LoadedModel:
    raw = read_bytes(path)
    try:
        return load_bytes(raw, label(path), settings, encoding)
    except ModelError:
        if message := unread_format(raw, path):
            raise fault(label(path), message) from None
        raise


def load_mapping(data: Mapping[str, Any]) -> LoadedModel:
    """Read as the JSON that it would be, so that it gets every check that a file does."""

    frames: dict[Path, Any] = {}

    def plain_data(value: Any, path: Path) -> Any:
        if (path[:3:2] in _COLUMNS or path[3:] == ("covariance",)) and hasattr(value, "keys"):
            frames[path] = value
            return IN_MEMORY
        if path[-1:] == ("mean",) and hasattr(value, "keys"):
            value = dict(value)  # such as a fit's series of coefficients
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, Mapping):
            return {_scalar(k): plain_data(x, (*path, _scalar(k))) for k, x in value.items()}
        if isinstance(value, list | tuple):
            return [plain_data(inner, (*path, i)) for i, inner in enumerate(value)]
        return _scalar(value)

    try:
        text = json.dumps(plain_data(data, ()), indent=1, ensure_ascii=False)
    except RecursionError:
        raise fault("model", "the mapping holds itself, or nests too deeply") from None
    read_data = partial(_read_data, "", None, frames)
    return load_bytes(text.encode(errors="replace"), "model", read_data=read_data)


def _read_data(
    folder: str, encoding: str | None, frames: Mapping[Path, Any], spec: ModelFile
) -> Data:
    if not (
        data_keys(spec) or spec.items or any(x.columns is not None for x in spec.tables.values())
    ):
        return Data()
    from deun_cli.files.tables.model_data import DataReader

    return DataReader(folder, encoding, frames)(spec)


def _scalar(value: object) -> str:
    return "" if value is None else str(value)


def load_bytes(
    raw: bytes,
    file: str,
    settings: Mapping[str, float] | None = None,
    encoding: str | None = None,
    read_data: Callable[[ModelFile], Data] | None = None,
) -> LoadedModel:
    """The model in a file's content. By default, its data files are looked for beside `file`."""
    read_data = read_data or partial(_read_data, os.path.dirname(file), encoding, {})
    with _no_collections():
        text = plain_lines(decode(raw, file, encoding or declared_encoding(raw, file)))
        imported = read_foreign(text, file)
        document = _document_of(imported) if imported else read_yaml(text, file)
        source = Source(file, text, document, imported, "\r\n" if b"\r\n" in raw[:4096] else "\n")
        with source.locating():
            name = PurePath(file).name.split(".")[0]
            model = resolve(source.document.data, name, settings, partial(source.sound, read_data))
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
