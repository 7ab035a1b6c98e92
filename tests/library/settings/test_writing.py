from hypothesis import given
from hypothesis import strategies as st

from rtlfp import registry
from rtlfp.settings import Settings, dump_settings, parse_settings


def test_every_default_comes_back():
    settings = Settings()
    for name in registry.methods():
        settings = settings.with_analyser(name, settings.analyser(name))
    assert parse_settings(dump_settings(settings)) == settings


@given(st.lists(st.text(), max_size=3), st.text(), st.floats(0.1, 10))
def test_any_text_and_number_comes_back(labels, path, width_hz):
    settings = Settings().with_input(channels=tuple(labels), map=path, notch_width_hz=width_hz)
    assert parse_settings(dump_settings(settings)) == settings


def test_named_switches_come_back():
    settings = parse_settings("[switches.left-arm]\nchannels = ['C4', 'a\u00a0\"b\\']\n[switches.leg]\n")
    assert settings.switches["left-arm"].channels == ("C4", 'a\u00a0"b\\')
    assert parse_settings(dump_settings(settings)) == settings


def test_keys_carry_their_descriptions_and_unset_ones_are_comments():
    text = dump_settings(Settings())
    assert "# The width of each notch.\nnotch_width_hz = 2.0\n" in text and "\n# mains_hz =\n" in text
