import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.files import open_recording

VALUES = [[1.5, -2.25], [1234.125, 4], [-0.5, 6]]
CLEAN = "C3,Réf\n1.5,-2.25\n1234.125,4\n-0.5,6\n"


@pytest.fixture
def opened(tmp_path):
    def open_text(text, encoding="utf-8", rate_hz=1000):
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        return open_recording(tmp_path / "a.csv", rate_hz=rate_hz)

    return open_text


def values(recording):
    return recording.info.physical(recording.read(0, recording.length))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN.replace("\n", "\r\n"), encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        *((text, "utf-8") for text in (
            CLEAN.replace(",", ";").replace(".", ","),
            CLEAN.replace(",", "\t").replace(".", ","),
            CLEAN.replace(",", "   "),
            CLEAN.replace("\n", ",\n") + ",,\n\n",
            CLEAN.replace("-", "−").rstrip(),
            CLEAN.replace("1234.125", '"1,234.125"'),
            "Session 12, monkey L\n\n" + CLEAN,
            "# " + CLEAN,
            CLEAN.replace("Réf\n", "Réf\nuV,uV\n"),
            ",C3,Réf\n0,1.5,-2.25\n1,1234.125,4\n2,-0.5,6\n",
            "C3 (mV),Réf [V]\n0.0015,-2.25e-6\n1.234125,4E-06\n-.0005,6e-6\n",
        )),
    ],
)  # fmt: skip
def test_the_same_signal_however_it_was_saved(opened, text, encoding):
    recording = opened(text, encoding)
    assert recording.info.labels == ["C3", "Réf"]
    np.testing.assert_allclose(values(recording), VALUES)


def test_one_column_with_decimal_commas(opened):
    np.testing.assert_array_equal(values(opened("LFP\n1,5\n-2,25\n3\n")), [[1.5], [-2.25], [3]])


def test_decimal_commas_that_first_show_late(opened):
    np.testing.assert_array_equal(values(opened("a;b\n" + "0;0\n" * 500 + "1,5;2\n"))[-1], [1.5, 2])


@pytest.mark.parametrize(
    ("header", "labels"),
    [("0,1,2", "0 1 2"), (",0,1", "0 1"), ("1,2,force", "1 2 force"), ("time (s),33,35", "33 35")],
)
def test_a_header_of_numbers(opened, header, labels):
    recording = opened(f"{header}\n0.5,1.5,2.5\n3.5,4.5,5.5\n")
    assert (recording.info.labels, recording.length) == (labels.split(), 2)


def test_empty_cells_and_rows_are_lost_samples(opened):
    recording = opened("a,b\n1,2\n,4\n,\n5,6\n")
    np.testing.assert_array_equal(values(recording), [[1, 2], [np.nan, 4], [np.nan, np.nan], [5, 6]])
    assert "lost samples: 2" in recording.info.notes[0]


@pytest.mark.parametrize(
    ("heading", "scale", "digits", "rate_hz"),
    [("time", 1, 6, 1375), ("Time (ms)", 1000, 3, 1000), ("t", 1, 3, 160), ("time_s", 1, 4, 30_000)],
)
def test_the_rate_comes_from_rounded_times(opened, heading, scale, digits, rate_hz):
    rows = "".join(f"{n / rate_hz * scale:.{digits}f},{n}\n" for n in range(6000))
    recording = opened(f"{heading},C3\n{rows}", rate_hz=None)
    assert (recording.info.rate_hz, recording.info.labels, recording.breaks) == (rate_hz, ["C3"], ())


def test_times_in_an_unnamed_unit_need_the_rate(opened):
    text = "time,C3\n" + "".join(f"{n + 50 * (n >= 70)},1\n" for n in range(200))
    with pytest.raises(InputError, match="--rate"):
        opened(text, rate_hz=None)
    assert opened(text).breaks == (70,)


@pytest.mark.parametrize("move", ["move", '"move"'])
def test_a_column_of_words_gives_markers(opened, move):
    recording = opened("C3,state\n" + "1.5,rest\n\n" * 5 + f"2.5,{move}\n" * 5)
    assert [(marker.label, marker.sample) for marker in recording.markers] == [("rest", 0), ("move", 5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,c\n#DIV/0!,2,3\n4,5,6\n7,8,9\n", "line 2: '#DIV/0!' under 'a'"),
        ("a,b\n" + "1.5,2\n" * 300 + "3,x\n", "line 302: 'x' under 'b'"),
        ("a,b\n" + "1.5,2\n" * 300 + "3,4,5\n", "line 302: 3 cells"),
        ("a\tb\n1,234\t2,345\n3,456\t4,567\n", "two ways"),
        ("1.5," * 100_000 + "\n", "a row for each sample"),
        ("a,b\n", "no numbers"),
        ("t,a,b\n12:00:00.001,#DIV/0!,2\n12:00:00.002,5,6\n12:00:00.003,8,9\n", "line 2: '#DIV/0!'"),
        ("t,a\n" + "12:00:00.001,2\n" * 9 + "Total,18\n", "line 11: 'Total' is no time"),
    ],
    ids=["first row", "word", "long row", "ambiguous", "transposed", "header only", "dated", "total"],
)
def test_refusals_name_the_place(opened, text, message):
    with pytest.raises(InputError, match=message):
        opened(text)
