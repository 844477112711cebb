"""The bundled models."""

import csv
import re
from pathlib import Path

from deun_cli.errors import DeunError
from deun_cli.files.writing import check_writable, write_file
from deun_cli.phrases import quoted, suggest

_PACKAGE = Path(__file__).resolve().parent.parent
_SHOWS = "# Shows: "
_FILE = re.compile(r"^( +)file: (\S+)$", re.MULTILINE)


def _paths() -> dict[str, Path]:
    # A wheel has them inside the package, and a checkout beside it.
    folder = _PACKAGE / "models" if (_PACKAGE / "models").is_dir() else _PACKAGE.parent / "models"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def example_summaries() -> dict[str, str]:
    return {
        name: path.read_text("utf-8").partition(_SHOWS)[2].partition("\n")[0]
        for name, path in _paths().items()
    }


def _text(name: str) -> tuple[str, Path]:
    """The model, with its schema line pointing to where `deun schema` is told to write."""
    paths = _paths()
    if (path := paths.get(name.removesuffix(".yaml"))) is None:
        raise DeunError(f"there is no example called {quoted(name)}. {suggest(name, paths)}")
    text = path.read_text("utf-8").replace("../schemas/model.schema.json", "deun.schema.json", 1)
    return text, path.parent


def example_bytes(name: str) -> bytes:
    """The model as one text, with the columns of its data files written into it."""
    text, folder = _text(name)

    def inline(line: re.Match[str]) -> str:
        rows = csv.reader((folder / line[2]).read_text("utf-8").splitlines())
        columns = (f"{line[1]}  {x[0]}: [{', '.join(x[1:])}]" for x in zip(*rows, strict=True))
        return "\n".join([f"{line[1]}columns:  # or `file: {line[2]}`", *columns])

    return _FILE.sub(inline, text).encode()


def write_example(name: str, path: str, overwrite: bool) -> list[str]:
    """Writes the model with its data files beside it, and gives their paths."""
    text, folder = _text(name)
    files = {path: text.encode()}
    for _, file in _FILE.findall(text):
        files[str(Path(path).parent / file)] = (folder / file).read_bytes()
    for target, content in files.items():
        same = target != path and Path(target).is_file() and Path(target).read_bytes() == content
        check_writable(target, overwrite or same)
    for target, content in reversed(files.items()):
        write_file(target, content, overwrite=True)
    return [*files]
