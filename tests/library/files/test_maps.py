import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlfp.errors import InputError
from rtlfp.files.metadata.maps import apply_map
from rtlfp.model.channels import describe
from rtlfp.model.stream import StreamInfo

CMP = "// comment\nAn array\n0 1 A 2 elec9\n1 1 A 1 elec8\n0 0 B 1 elec7\n"


def stream(labels, numbers=None):
    return StreamInfo("the rig", 1000, describe(labels, numbers=numbers)[0])


def mapped(folder, text, labels, name="map.tsv", numbers=None):
    (folder / name).write_text(text, encoding="utf-8")
    return apply_map(stream(labels, numbers), folder / name)


def xy(info):
    return [channel.position_mm and channel.position_mm[:2] for channel in info.channels]


@pytest.mark.parametrize(
    ("name", "count", "number", "position", "groups"),
    [
        ("1025-0302", 96, 92, (0, 3.6), 1),
        ("1025-0394", 96, 14, (3.2, 3.6), 1),
        ("96ChannelDefaultMapping", 96, 96, (6, 0), 1),
        ("128ChannelDefaultMapping", 128, 1, (0, 2.8), 1),
        ("128ChannelManufacturerMapping", 128, 65, (0, 7.2), 2),
    ],
)
def test_real_cmp_files(data, name, count, number, position, groups):
    info = apply_map(stream([f"chan{n + 1}" for n in range(count)]), data / "maps" / f"{name}.cmp")
    assert all(xy(info)) and xy(info)[number - 1] == position
    assert len({channel.group for channel in info.channels}) == groups


@pytest.mark.parametrize(
    "text",
    [
        CMP,
        CMP.replace("An array\n", "").replace(" ", ","),
        CMP.replace("An array", "1025 0394").lower(),
        "x\n//bank elec col row size\nA 2 0 1 1\nA 1 1 1 1\nB 1 0 0 1 // the corner\n",
    ],
)
def test_cmp_goes_by_bank_and_pin(text, tmp_path):
    info = mapped(tmp_path, text, ["a", "b", "c"], "m.cmp", numbers=[1, 2, 33])
    assert xy(info) == [(0.4, 0.4), (0, 0.4), (0, 0)]


def test_the_number_in_a_cmp_label_is_not_the_channel(tmp_path):
    text = "x\n0 0 A 1 elec2\n1 0 A 2 elec1\n"
    assert xy(mapped(tmp_path, text, ["elec1", "elec2"], "m.cmp")) == [(0, 0), (0.4, 0)]


def test_channels_in_another_order_than_the_cmp_go_by_label(tmp_path):
    """Channels differ in order from the map."""
    info = mapped(tmp_path, CMP, ["elec7", "elec8", "elec9"], "m.cmp")
    assert xy(info) == [(0, 0), (0.4, 0.4), (0, 0.4)] and "by label" in info.notes[0]


@pytest.mark.parametrize(
    ("row", "message"), [("2 2 A 33", "line 6: cannot read"), ("2 2 A", "line 6"), ("2 2 A 1", "twice")]
)
def test_a_faulty_cmp_row_is_named(row, message, tmp_path):
    with pytest.raises(InputError, match=message):
        mapped(tmp_path, CMP + row, ["a"], "m.cmp")


def test_a_table_goes_by_label(tmp_path):
    """Channels differ in number or order from the map."""
    text = "name,x,y,group\ncz,2,0,M1\nCH1,1,0,M1\nspare,3,0,M1\n"
    info = mapped(tmp_path, text, ["ch01", "Cz..", "trigger"])
    assert xy(info) == [(1, 0), (2, 0), None] and info.channels[0].group == "M1"
    assert "also lists spare" in info.notes[0]
    assert "no position for C4" in mapped(tmp_path, text, ["CH1", "cz", "spare", "C4"]).notes[0]


def test_a_wrong_map_is_refused_with_the_difference(tmp_path):
    """Channels differ from the map, and cannot be matched by label."""
    with pytest.raises(InputError, match=r"Only in the signal: C4\. Only in the map: C5\."):
        mapped(tmp_path, "name,x,y\nC3,0,0\nC5,1,0\n", ["C3", "C4"])


@pytest.mark.parametrize(("unit", "step"), [("", 0.4), (" (µm)", 400), ("_um", 400), (" [m]", 0.0004)])
def test_units_in_the_headings(unit, step, tmp_path):
    info = mapped(tmp_path, f"name,x{unit},y{unit}\na,0,0\nb,{step},0\n", ["a", "b"])
    assert xy(info)[1] == pytest.approx((0.4, 0))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,0,0\nb,400,0", "400 mm apart"),
        ("a,0,0\nb,0.0004,0", "0.0004 mm apart"),
        ("a,0,0\nb,0.03,0", "0.03 mm apart"),
        ("a,1,1\nb,1,1", "in one place: a, b"),
        ("a,0,0\nb,1,0\na,2,0", "line 4: 'a' is listed twice"),
        ("a,0,\nb,1,0", "line 2: 'a' has only one"),
    ],
)
def test_implausible_maps_are_refused(rows, message, tmp_path):
    with pytest.raises(InputError, match=message):
        mapped(tmp_path, "name,x,y\n" + rows, ["a", "b"])


def test_a_silicon_probe_is_plausible(tmp_path):
    rows = "".join(f"{n + 1},0,{0.02 * n}\n" for n in range(32))
    assert all(xy(mapped(tmp_path, "name,x,y\n" + rows, [""] * 32)))


@pytest.mark.parametrize(("name", "start"), [("m.cmp", CMP), ("m.csv", "name,x,y\n1,0,0\n")])
@given(
    st.lists(st.sampled_from([*" ,\n\0", "//", "A", "1", "2", "-1", "0.4", "1e308", "9" * 5000]), max_size=16)
)
def test_any_text_gives_a_map_or_a_refusal(tmp_path_factory, name, start, pieces):
    with contextlib.suppress(InputError):
        assert any(xy(mapped(tmp_path_factory.getbasetemp(), start + "".join(pieces), ["1", "2"], name)))
