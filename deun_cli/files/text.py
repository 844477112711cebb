"""Bytes on disk to clean text, and text back to disk."""

import codecs
import os
import re
import sys
import unicodedata
import zlib
from pathlib import Path

from deun_cli import limits
from deun_cli.errors import DeunError, FileError, ModelError

Position = tuple[int, int]  # line and column

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u205f\u3000\u0085\u2028\u2029]")
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff\u00ad]")


def fault(file: str, message: str, line: int = 1, column: int = 1) -> ModelError:
    return ModelError([FileError(file, line, column, message)])


def fault_at(file: str, message: str, text: str, offset: int) -> ModelError:
    line_start = text.rfind("\n", 0, offset) + 1
    return fault(file, message, text.count("\n", 0, offset) + 1, offset - line_start + 1)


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


def encoding_of(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    head = raw[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        if not raw.isascii():
            raw.decode("utf-8")
    except UnicodeDecodeError:
        return "latin-1" if re.search(b"[\x81\x8d\x8f\x90\x9d]", raw) else "cp1252"
    return "utf-8"


def check_is_text(raw: bytes, file: str) -> None:
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        advice = "Save it as plain text: YAML for a model, CSV for data."
        raise fault(file, f"this is a workbook, a document or a zip archive, not text\n{advice}")


def decode(raw: bytes, file: str, encoding: str | None = None) -> str:
    """Clean text with plain line ends."""
    check_is_text(raw, file)
    encoding = encoding or encoding_of(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeError:
        message = f"the file starts as {encoding} but does not go on so\nSave it again as UTF-8."
        raise fault(file, message) from None
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return clean(text)


def clean(text: str) -> str:
    """Without what pasting brings in unseen."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", _SPACES.sub(" ", text)))


def check_writable(path: str, overwrite: bool) -> None:
    if path != "-" and not overwrite and os.path.lexists(path):
        raise DeunError(f"{path} exists. Add --force to overwrite it, or choose another name.")


def write_file(path: str, content: str | bytes, overwrite: bool) -> None:
    """Write all of the content or none of it."""
    check_writable(path, overwrite)
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{target.name}.{os.getpid()}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise DeunError(f"cannot write {path}: it is not an ordinary file")
        try:
            with open(draft, "xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise DeunError(f"cannot write {path}: {error.strerror}") from None
