import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlfp.errors import InputError
from rtlfp.settings import Settings, load_settings, parse_settings

CLEAN = '# réglages\n[input]\nbad = ["3"]\nmains_hz = 60.0\n[envelope]\nreference = "average"\n'


def load(folder, text, encoding="utf-8"):
    (folder / "rig.toml").write_bytes(text.encode(encoding))
    return load_settings(folder / "rig.toml")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((CLEAN.replace("\n", "\r\n"), encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")),
        (CLEAN.replace(" = ", "\u00a0=\u00a0"), "utf-8"),
        (CLEAN.replace('["3"]', "[3]").replace("60.0", "60").replace("average", "Average"), "utf-8"),
        (CLEAN.replace('["3"]', '"3"'), "utf-8"),
    ],
)
def test_the_same_settings_however_they_were_saved(text, encoding, tmp_path):
    settings = load(tmp_path, text, encoding)
    assert (settings.input.bad, settings.input.mains_hz, settings.envelope.reference) == (
        ("3",),
        60,
        "average",
    )


def test_a_code_page_is_never_guessed_for_a_value(tmp_path):
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        load(tmp_path, '[input]\nbad = ["#é"]\n', "cp1252")


def test_a_file_with_no_key_gives_the_defaults(tmp_path):
    assert load(tmp_path, "version = 2") == Settings()


def test_a_map_is_relative_to_the_file(tmp_path):
    assert load(tmp_path, "[input]\nmap = 'm1.cmp'").input.map == str(tmp_path / "m1.cmp")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[input]\nmain_hz = 50", r"'main_hz' in \[input\]. Did you mean 'mains_hz'"),
        ("[inptu]", "Did you mean 'input'"),
        ("mains_hz = 50", r"Put it under \[input\]"),
        ("[recurrence]\nwindows_s = 1", "Did you mean 'window_s'"),
        ("[switches.arm]\nchanels = []", r"\[switches.arm\]. Did you mean 'channels'"),
        ("[input]\nmains_hz = '50'", "input.mains_hz: Expected float"),
        ("[input]\nmains_hz = nan", "finite"),
        ("[input]\nmains_hz = 5", "0 or at least 10"),
        ("[input]\nnotch_width_hz = 1,5", "line 2.*decimals with a point"),
        ("[envelope]\nreference = 'avrage'", "Did you mean 'average'"),
        ("version = 3", "Upgrade rtlfp"),
        ("input = 3", "Expected table"),
        pytest.param("a = " + "[" * 5000, "not valid TOML", id="deep"),
    ],
)
def test_refusals_name_the_key_and_the_remedy(text, message):
    with pytest.raises(InputError, match=message):
        parse_settings(text)


@given(
    st.sampled_from(["input", "input.bad", "input.map", "switch.band_hz", "switches.a", "phase", "version"]),
    st.sampled_from(["1", "-inf", "true", "''", "[]", "[[1]]", "[{}]", "{a = 1}", "1979-05-27", "9" * 5000]),
)
def test_any_value_gives_settings_or_a_refusal(key, value):
    with contextlib.suppress(InputError):
        assert isinstance(parse_settings(f"{key} = {value}"), Settings)
