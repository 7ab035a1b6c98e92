"""The base of every group of settings, and the kinds of value that they share.

A field is `name: Annotated[type, Meta(bounds, description=...)] = default`. The description is
written into configuration files and the manual. A rule across fields goes in `__post_init__`,
which raises `ValueError`. `None` stands for "choose what suits the stream".
"""

from typing import Annotated, Literal, dataclass_transform

import msgspec
from msgspec import Meta

from rtlfp import limits


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(msgspec.field,))
class Section(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One table of the configuration file."""


Frequency = Annotated[float, Meta(ge=0, le=limits.MAX_RATE_HZ)]
Band = tuple[Frequency, Frequency]
Duration = Annotated[float, Meta(gt=0, le=limits.MAX_WINDOW_S)]
LookAhead = Annotated[float, Meta(ge=0, le=10)]  # seconds
Time = Annotated[float, Meta(ge=-limits.MAX_WINDOW_S / 2, le=limits.MAX_WINDOW_S / 2)]  # from an event
ReferenceKind = Literal["none", "average", "bipolar"]
Selection = tuple[str, ...]  # labels, ranges and patterns: see `rtlfp.model.channels.select`
