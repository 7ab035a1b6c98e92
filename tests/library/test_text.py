import pytest

from rtlfp.errors import InputError
from rtlfp.text import decode_label, read_legacy_text, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_any_unicode_and_line_ending(encoding, tmp_path):
    (tmp_path / "a").write_bytes("one\r\ntwo µ\rthree\n".encode(encoding))
    assert read_text(tmp_path / "a") == "one\ntwo µ\nthree\n"


def test_other_bytes_are_refused_or_guessed_with_a_note(tmp_path):
    (tmp_path / "a").write_bytes("é\n".encode() + "5 µV".encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        read_text(tmp_path / "a")
    text, (note,) = read_legacy_text(tmp_path / "a")
    assert text == "é\n5 µV" and "Windows-1252" in note


def test_a_missing_or_oversized_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="Cannot read"):
        read_text(tmp_path / "a")
    (tmp_path / "a").write_bytes(bytes(2**20 + 1))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_text(tmp_path / "a", 2**20)


def test_labels_in_binary_headers():
    assert [decode_label(field) for field in (b"\xb5V  ", "µV".encode(), b"C3\0junk")] == ["µV", "µV", "C3"]
