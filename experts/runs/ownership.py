"""Which files in a folder our runs wrote, so that no command replaces a user's own or edited one."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from experts.runs.provenance import file_digest
from pass_env import InputError
from pass_env.files.atomic import write_json
from pass_env.files.records import read_json

FORMAT_VERSION = 1
LEDGER = ".written.json"
_NEVER_EDITED = (".pt", ".safetensors", ".hdf5", ".json")  # if one of these has changed, it is damaged


class Ownership:
    """By each file's name, the command that wrote it, and its digest. A run that is under way has no digests yet."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.is_recorded = (folder / LEDGER).is_file()
        self._files: dict[str, Any] = {}
        with suppress(OSError, ValueError, KeyError, TypeError):  # without it, nothing counts as ours
            stored = read_json(folder / LEDGER, FORMAT_VERSION, "a list of files")["files"]
            self._files = {name: (command, digest) for name, (command, digest) in stored.items() if self._holds(name)}

    def _holds(self, name: str) -> bool:
        """Return whether a name stays inside the folder, which one in a stranger's ledger need not."""
        return (self.folder / name).resolve().is_relative_to(self.folder.resolve())

    def adopt(self, command: str, names: Iterable[str]) -> None:
        """Count these files as written by `command`, whatever they hold."""
        self._files |= dict.fromkeys(names, (command, None))

    def refuse_others(self, names: Iterable[str]) -> None:
        """Refuse if writing these files would replace one that is not ours as it stands."""
        for name in names:
            if (self.folder / name).is_file() and not self._is_ours(name):
                cause = "has been edited since a run wrote it" if name in self._files else "was not written by a run"
                raise InputError(
                    f"{self.folder / name} {cause}, and this command would replace it. Move it, or write elsewhere."
                )

    def written_by(self, command: str) -> list[str]:
        """Return the files that `command` wrote, and that are unchanged."""
        names = [name for name, (writer, _) in self._files.items() if writer == command]
        return [name for name in names if (self.folder / name).is_file() and self._is_ours(name)]

    def _is_ours(self, name: str) -> bool:
        return name in self._files and self._files[name][1] in (None, self._digest(name))

    def _digest(self, name: str) -> str | None:
        return None if name.endswith(_NEVER_EDITED) else file_digest(self.folder / name)

    def claim(self, command: str, names: Collection[str]) -> None:
        """Record that `command` is about to write these files, so that they count as ours even after a kill."""
        self.adopt(command, names)
        self._save()

    def settle(self, command: str, names: Collection[str]) -> None:
        """Record what has been written, so that a later edit shows."""
        self._files = {name: entry for name, entry in self._files.items() if (self.folder / name).is_file()}
        with suppress(OSError):  # on a full disk the claims stand
            self._files |= {name: (command, self._digest(name)) for name in names if name in self._files}
            self._save()

    def _save(self) -> None:
        write_json(self.folder / LEDGER, {"format_version": FORMAT_VERSION, "files": self._files})
