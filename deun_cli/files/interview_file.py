"""The model file during an interview.

Answers that do not make a whole utility yet are kept as comments at its end, so that the file is
valid throughout and is all that is needed to go on.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from deun_cli.errors import DeunError
from deun_cli.files.load import check_model_name, load, load_bytes
from deun_cli.files.writing import check_writable, write_file

_MARK = "# deun elicit has noted: "
_STRING = r'"(?:[^"\\\n\t]|\\["\\/bfnrt]|\\u[0-9a-f]{4})*"'
_NOTE = re.compile(f"^{_MARK}({_STRING}) = ({_STRING})$\n?", re.MULTILINE)


class InterviewFile:
    """Saves each answer to the model's file as it is given."""

    def __init__(
        self, path: str, output: str | None, overwrite: bool, encoding: str | None
    ) -> None:
        if "-" in (path, output):
            raise DeunError("elicit needs real files, since standard input carries the answers")
        self.source, self.path = path, output or path
        loaded = load(path, encoding=encoding).moved_to(self.path)
        source, data = loaded.source, loaded.model.spec.data
        if self.path != path:
            check_model_name(self.path, as_json=False)  # JSON has no comments to note answers in
        elif (
            source.imported
            or source.text.lstrip().startswith("{")
            or Path(path).read_bytes()[:2] == b"\x1f\x8b"
        ):
            raise DeunError(
                f"{path} is not plain YAML, so it cannot be edited in place\nAdd -o MODEL.yaml."
            )
        check_writable(self.path, overwrite or self.path == path)
        self.on_disk, self.saved = self._read(), False
        text = source.as_yaml()
        self.answers: dict[str, str] = {
            json.loads(k): json.loads(v) for k, v in _NOTE.findall(text)
        }
        raw = _NOTE.sub("", text).replace("\n", source.newline).encode()
        self.loaded = load_bytes(raw, path, read_data=lambda _: data)

    def _read(self) -> bytes | None:
        return Path(self.path).read_bytes() if Path(self.path).is_file() else None

    def note(self, answers: dict[str, str]) -> None:
        self.answers = answers
        source = self.loaded.source
        notes = (
            f"{_MARK}{json.dumps(key)} = {json.dumps(reply)}\n" for key, reply in answers.items()
        )
        content = (
            (source.text.rstrip("\n") + "\n" + "".join(notes))
            .replace("\n", source.newline)
            .encode()
        )
        if self._read() != self.on_disk:
            raise DeunError(
                f"{self.path} was changed by something else, so this answer is not saved\n"
                "Run elicit again."
            )
        write_file(self.path, content, overwrite=True, source=self.source)
        self.on_disk, self.saved = content, True

    def settle(self, changes: Mapping[tuple[str, ...], object]) -> None:
        """Put into the model what the noted answers add up to."""
        self.loaded = self.loaded.edited(changes)
        self.note({})
