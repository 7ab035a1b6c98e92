"""Settings of a rest/move switch."""

from typing import Annotated

from msgspec import Meta

from rtlfp.settings.section import Band, Section, Selection


class SwitchSettings(Section, frozen=True, kw_only=True):
    """The rest/move switch."""

    channels: Annotated[Selection, Meta(description="The electrodes that vote; all if empty.")] = ()
    band_hz: Annotated[Band, Meta(description="The band whose attenuation means movement.")] = (13.0, 30.0)
