"""Read a text file that a user typed or saved."""

import codecs
import unicodedata
from pathlib import Path
from typing import cast

from rtlfp import limits
from rtlfp.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))

LEGACY = "rtlfp-legacy"  # as `errors=`: bytes that are not UTF-8 are taken as Windows-1252
codecs.register_error(LEGACY, lambda error: _as_legacy(cast(UnicodeDecodeError, error)))


def _as_legacy(error: UnicodeDecodeError) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


def encoding_of(head: bytes) -> str:
    """The encoding that a file's first bytes mark or show; UTF-8 where they say nothing."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and not any(head[1:4:2]) and all(head[0:4:2]):
        return "utf-16-le"
    if len(head) >= 4 and not any(head[0:4:2]) and all(head[1:4:2]):
        return "utf-16-be"
    return "utf-8"


def _read_bytes(path: Path | str, most_bytes: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            content = file.read(
                min(Path(path).stat().st_size or most_bytes, most_bytes) + 1
            )  # a pipe has size 0
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(content) > most_bytes:
        raise InputError(f"{path} is over the limit of {most_bytes >> 20} MiB. Is it the right file?")
    refuse_documents(path, content)
    return content


def refuse_documents(path: Path | str, head: bytes) -> None:
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")):
        raise InputError(f"{path} is a spreadsheet or a formatted document. Save it as plain text or CSV.")


def _plain(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def read_text(path: Path | str, most_bytes: int = limits.MAX_TEXT_BYTES) -> str:
    """Return a Unicode file's text with every line ending in a plain newline."""
    content = _read_bytes(path, most_bytes)
    try:
        return _plain(content.decode(encoding_of(content)))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not Unicode. Save the file as UTF-8.") from None


def read_legacy_text(
    path: Path | str, most_bytes: int = limits.MAX_TEXT_BYTES
) -> tuple[str, tuple[str, ...]]:
    """Like `read_text`, but take what is not Unicode as spreadsheets on Windows write it, with a note."""
    content = _read_bytes(path, most_bytes)
    try:
        return _plain(content.decode(encoding_of(content))), ()
    except UnicodeDecodeError:
        return _plain(content.decode(encoding_of(content), LEGACY)), (legacy_note(path),)


def legacy_note(path: Path | str) -> str:
    return f"{Path(path).name} was read as Windows-1252. If names look wrong, save it as UTF-8."


def tidy(text: str) -> str:
    """Text without padding or invisible characters, and with accents composed."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).replace("\u00a0", " ")
    return text.replace("\0", "").strip()


def decode_label(field: bytes) -> str:
    """The text in a binary header's field, which may be padded, and in UTF-8 or a Windows code page."""
    return field.partition(b"\0")[0].decode("utf-8", LEGACY).strip()
