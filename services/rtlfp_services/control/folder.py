"""The session's folder, outside which no command reaches."""

import itertools
import os
import re
import tempfile
import time
from pathlib import Path

from rtlfp.errors import InputError, suggestion

_MAX_NAME_BYTES = 200  # which leaves room for _2, and for the name of a draft
# What Windows forbids, or takes for a device, a stream or another name. It is refused on every system.
_UNPORTABLE = re.compile(
    r'[<>:"|?*]|[. ]$|^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)', re.IGNORECASE
)


class SessionFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._given: set[Path] = set()  # files that another process may not have made yet

    @classmethod
    def make(cls, path: Path) -> "SessionFolder":
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot use {path} as the session's folder: {error.strerror}. Give --session another."
            ) from None
        return cls(path.resolve())

    def names(self, suffix: str) -> list[str]:
        return sorted(each.name for each in self.path.glob(f"*{suffix}") if each.name.isprintable())

    def existing(self, name: str, suffix: str) -> Path:
        path = self._inside(name, suffix)
        if not path.is_file():  # nor a pipe, which would block
            remedy = suggestion(name, others) if (others := self.names(suffix)) else "Copy it there."
            raise InputError(f"The session's folder {self.path} has no file {name!r}. {remedy}")
        return path

    def new(self, name: str, suffix: str) -> Path:
        """A path that is free and can be written. {time} becomes the time, numbered where that is taken."""
        path = self._inside(name.replace("{time}", time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())), suffix)
        numbered = (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))
        free = next(
            each for each in itertools.chain([path], numbered) if not (each in self._given or each.exists())
        )
        if free != path and "{time}" not in name:
            raise InputError(
                f"{path} exists, and is never overwritten. Choose another name, or put {{time}} in it."
            )
        try:
            tempfile.TemporaryFile(dir=path.parent).close()
        except OSError as error:
            raise InputError(
                f"Cannot write to {path.parent}: {error.strerror}. It must exist, be writable and have room."
            ) from None
        return free

    def reserve(self, path: Path) -> None:
        self._given.add(path)

    def _inside(self, name: str, suffix: str) -> Path:
        """The text is judged before the disk is asked, since Windows would call up a host that it names."""
        outside = InputError(
            f"{name!r} is outside the session's folder. Name a file within {self.path}, like a{suffix}."
        )
        relative = str(Path(name).relative_to(self.path)) if Path(name).is_relative_to(self.path) else name
        parts = [part for part in re.split(r"[/\\]", relative) if part not in ("", ".")]
        if ".." in parts or re.match(r"[/\\]|[A-Za-z]:", relative):
            raise outside
        if not parts or any(
            _UNPORTABLE.search(part) or not part.isprintable() or len(part.encode()) > _MAX_NAME_BYTES
            for part in parts
        ):
            raise InputError(f"{name!r} is no file name on every system. Give a plain one, like a{suffix}.")
        path = self.path.joinpath(*parts)
        if path.suffix.casefold() != suffix:
            if path.suffix[1:].isalpha():
                raise InputError(f"{name!r} is no {suffix} file. Give a name that ends in {suffix}.")
            path = path.with_name(path.name + suffix)
        if not (path := Path(os.path.realpath(path))).is_relative_to(self.path):
            raise outside
        return path
