"""Settings of the Blackrock source."""

from rtlfp.settings.section import Section


class BlackrockSettings(Section):
    """How `blackrock:DEVICE` is reached."""
