"""Writes a file whole or not at all."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from deun_cli.errors import DeunError


def check_writable(path: str, overwrite: bool) -> None:
    """Refuses now, before any work is done, a file that `write_file` would refuse."""
    if path != "-":
        with _draft(path, overwrite) as (_, draft):
            draft.touch(0o600, exist_ok=False)


def write_file(
    path: str, content: str | bytes | Iterable[bytes], overwrite: bool, source: str = "-"
) -> None:
    """Write all of the content or none of it. A new file is as private as its `source`."""
    with _draft(path, overwrite) as (target, draft):
        like = target if target.exists() else Path(source)
        mode = like.stat().st_mode if source != "-" or like is target else 0o666
        with open(draft, "xb", opener=partial(os.open, mode=mode & 0o666 | 0o600)) as file:
            content = content.encode() if isinstance(content, str) else content
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)


@contextmanager
def _draft(path: str, overwrite: bool) -> Iterator[tuple[Path, Path]]:
    """The file that a path leads to, and a name beside it for a draft, which is then removed."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{target.name}.{os.getpid()}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise DeunError(f"cannot write {path}: it is not an ordinary file")
        if not overwrite and os.path.lexists(path):
            raise DeunError(f"{path} exists. Add --force to overwrite it, or choose another name.")
        try:
            yield target, draft
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        advice = "Choose a folder that exists, that you may write to, and that has room."
        raise DeunError(f"cannot write {path}: {error.strerror}\n{advice}") from None
