import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.files.metadata.table import read_table

CLEAN = "name\tx\tside\nRéf 1\t0.4\tleft\nC3\t-1250.5\t\n"


def table_of(folder, text, encoding="utf-8", required=("name", "x")):
    (folder / "a.tsv").write_bytes(text.encode(encoding))
    return read_table(folder / "a.tsv", required)


@pytest.mark.parametrize("required", [("name", "x"), ()])
@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN.replace("\n", "\r\n"), name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *((text, "utf-8") for text in (
            CLEAN.replace("\t", ", "),
            "sep=;\n" + CLEAN.replace("\t", ";").replace(".", ","),
            CLEAN.replace("-1250.5", "−1\u202f250.5").replace("é", "e\u0301"),
            CLEAN.replace("-1250.5", "-1.250,5").replace("0.4", "0,4"),
            "Implant of monkey L\t\t\n\t\t\n" + CLEAN + "\t\t\n# checked\n",
            "# " + CLEAN,
            CLEAN.replace("name\tx", " Name \tX (mm)"),
            'name x side\n"Réf 1"  0.4 left\nC3 -1250.5\n',
        )),
    ],
)  # fmt: skip
def test_the_same_table_however_it_was_saved(text, encoding, required, tmp_path):
    table = table_of(tmp_path, text, encoding, required)
    assert table.texts("label|name") == ["Réf 1", "C3"]
    assert table.numbers("x").tolist() == [0.4, -1250.5]
    assert table.texts("side", "both") == ["left", "both"]
    assert bool(table.notes) == (encoding == "cp1252")


def test_one_column_with_decimal_commas(tmp_path):
    assert table_of(tmp_path, "onset\n1,5\n2,25\n", required=["onset"]).numbers("onset").tolist() == [
        1.5,
        2.25,
    ]


def test_a_default_allows_gaps_and_absence(tmp_path):
    table = table_of(tmp_path, "name,x\na,n/a\nb,2\n")
    np.testing.assert_array_equal([table.numbers("x", np.nan), table.numbers("z", 0)], [[np.nan, 2], [0, 0]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name\tx\na\t1,250\n", "line 2: '1,250' under 'x' can be read two ways"),
        ("name\tx\na\t1.5\nb\t2,5\nc\t3.5\n", "line 3: '2,5'"),
        ("name,x\na,1\nb,2,5\n", "line 3: 3 cells under 2 headings"),
        ("name,x\na,\n", "line 2: '' under 'x' is not a number"),
        ("name,x\na,1e999\n", "not a number"),
        ('name,x,side\na,1,"left\nb,2,right\n', "never closed"),
        ("name,y\na,1\n", "no column 'x'; it has name, y"),
        ("name,x,X\na,1,2\n", "2 columns for 'x'"),
        ("", "is empty"),
        ("PK\3\4", "spreadsheet"),
    ],
)
def test_refusals_name_the_place(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        table_of(tmp_path, text).numbers("x")


def test_too_many_rows_are_refused(tmp_path):
    with pytest.raises(InputError, match="limit"):
        table_of(tmp_path, "name,x\n" + "a,1\n" * limits.MAX_TABLE_ROWS)


@given(st.lists(st.sampled_from([*'\t;, "\n\r\0#.-', "name", "x", "1", "2,5", "é", "n/a"]), max_size=40))
def test_any_text_gives_a_table_or_a_refusal(tmp_path_factory, pieces):
    with contextlib.suppress(InputError):
        table = table_of(tmp_path_factory.getbasetemp(), "name,x\n" + "".join(pieces))
        assert len(table.numbers("x", 0)) == len(table.texts("name")) == len(table)
