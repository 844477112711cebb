"""From bytes on disk to clean text, and positions in that."""

import json
import os
import re
import sys
import unicodedata
import zlib
from bisect import bisect_right

from deun_cli import limits
from deun_cli.errors import FileError, ModelError
from deun_cli.phrases import quoted

Position = tuple[int, int]  # line and column

_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000\u0085\u2028\u2029]")
_LINE_END = re.compile(r"\r\r\n|\r\n?")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff\u00ad]")


def fault(file: str, message: str, line: int = 1, column: int = 1) -> ModelError:
    return ModelError([FileError(file, line, column, message)])


def fault_at(file: str, message: str, text: str, offset: int) -> ModelError:
    return fault(file, message, *Lines(text).position(offset))


class Lines:
    """Converts between offsets in a text and its lines and columns."""

    def __init__(self, text: str) -> None:
        self.starts = [0, *(match.end() for match in re.finditer("\n", text))]

    def position(self, offset: int) -> Position:
        line = bisect_right(self.starts, offset)
        return line, offset - self.starts[line - 1] + 1

    def offset(self, position: Position) -> int:
        line, column = position
        return self.starts[min(line, len(self.starts)) - 1] + column - 1


def blanked(match: re.Match[str]) -> str:
    """Spaces in place of a match, so that all the other text keeps its position."""
    return re.sub(r"[^\n]", " ", match[0])


def label(path: str) -> str:
    return "<stdin>" if path == "-" else path


def read_bytes(path: str, limit: int = limits.FILE_BYTES) -> bytes:
    """A file's content, or standard input's for `-`, unpacked if it is gzipped."""
    try:
        if path == "-":
            raw = sys.stdin.buffer.read(limit + 1)
        else:
            with open(path, "rb") as file:
                if os.fstat(file.fileno()).st_size > limit:
                    raise _past_limit(path, limit)
                raw = file.read(limit + 1)
    except OSError as error:
        raise fault(path, f"cannot read this file: {error.strerror}\nCheck the path.") from None
    if raw[:2] == b"\x1f\x8b" and len(raw) <= limit:
        raw = _gunzip(raw, path, limit)
    if len(raw) > limit:
        raise _past_limit(path, limit)
    return raw


def _past_limit(path: str, limit: int) -> ModelError:
    return fault(label(path), f"the file is larger than the limit of {limit // 2**20} MiB")


def _gunzip(raw: bytes, path: str, limit: int) -> bytes:
    import gzip
    import io

    try:
        return gzip.GzipFile(fileobj=io.BytesIO(raw)).read(limit + 1)
    except (OSError, EOFError, zlib.error):
        raise fault(label(path), "the gzip file is damaged or cut short\nFetch it again.") from None


def is_workbook(raw: bytes) -> bool:
    """Whether it starts as a zip archive or an older Office file does."""
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def decode(raw: bytes, file: str, encoding: str | None, how: str = "`--encoding NAME`") -> str:
    """The text in the named `encoding`, or else in UTF-8, -16 or -32 as its first bytes say.

    `how` is what the user writes to give this file's encoding a NAME. None is guessed: a wrong
    guess would garble names unseen.
    """
    if is_workbook(raw):
        advice = "Save it as plain text: YAML for a model, CSV for data."
        raise fault(file, f"this is a workbook, a document or a zip archive, not text\n{advice}")
    naming = (
        f"name its encoding, as in {how.replace('NAME', 'cp1252')}. That is the one for a CSV from "
        "Excel in Western Europe and the Americas; others are cp1250, cp1251, gbk, big5, shift_jis "
        "and euc-kr."
    )
    try:
        return raw.decode(encoding or json.detect_encoding(raw)).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(error.encoding, "replace")
        before = _LINE_END.sub("\n", before.removeprefix("\ufeff"))
        message = f"this is not {encoding or error.encoding.upper()} text"
        advice = f"Save the file as UTF-8, or {naming}"
        if encoding:
            advice = (
                f"Name the encoding that it has, as in {how.replace('NAME', 'utf-8')}. A data "
                "file's own `encoding:` comes before --encoding, and leaves the model alone."
            )
        raise fault_at(file, f"{message}\n{advice}", before, len(before)) from None
    except (LookupError, ValueError):
        message = f"{quoted(encoding)} is not an encoding"
        raise fault(file, f"{message}\nIf the file is not UTF-8, {naming}") from None


def plain_lines(text: str) -> str:
    """Clean text with plain line ends."""
    return clean(_LINE_END.sub("\n", text).rstrip("\x1a"))


def clean(text: str) -> str:
    """Without what pasting brings in unseen."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", _SPACES.sub(" ", text)))
