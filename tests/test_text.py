import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cirq_noisy_ae.errors import InputError
from cirq_noisy_ae.text import decode, read_text

TEXT = "// Zustandspräparation\nqreg q[2];\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_encodings_and_line_ends(encoding, mark, end):
    assert decode((mark + TEXT.replace("\n", end)).encode(encoding), name="It") == TEXT


def test_windows_code_page_and_dos_end_mark():
    assert decode(TEXT.encode("cp1252") + b"\x1a", name="It") == TEXT


@pytest.mark.parametrize(
    "data, cause",
    [
        (gzip.compress(b"text", mtime=0), "gzip"),
        (b"PK\x03\x04\x14\x00", "workbook"),
        (TEXT.encode("utf-16")[:-1], "damaged"),
    ],
)
def test_binary_files_are_named(data, cause):
    with pytest.raises(InputError, match=cause):
        decode(data, name="It")


def test_missing_and_large_files(tmp_path):
    path = tmp_path / "a.txt"
    with pytest.raises(InputError, match="table .*a.txt does not exist"):
        read_text(path, limit=10, what="table")
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, limit=10, what="table")
    path.write_text("0123456789")
    assert read_text(path, limit=10, what="table") == "0123456789"
    with pytest.raises(InputError, match="limit of 9 bytes"):
        read_text(path, limit=9, what="table")


@settings(derandomize=True, deadline=None, database=None)
@given(st.binary())
def test_any_bytes_give_clean_text_or_our_error(data):
    try:
        text = decode(data, name="It")
    except InputError as error:
        assert "not text" in str(error)
    else:
        assert "\r" not in text and "\0" not in text
