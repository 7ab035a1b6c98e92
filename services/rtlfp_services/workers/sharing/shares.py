"""Who has which channels in which window. No I/O, and no clock."""

from dataclasses import dataclass, field

import numpy as np

from rtlfp import limits
from rtlfp.model.message import Fields
from rtlfp_services.workers.sharing.protocol import SharedResult

_MAX_PARTS = 256  # that are kept of a share that is ahead of us


@dataclass
class _Share:
    name: str
    columns: list[int]
    first: int  # it is expected for the windows from this sample
    last: int  # up to this one
    newest: int = -1
    late: int = 0
    parts: dict[int, np.ndarray] = field(default_factory=dict)


class Shares:
    """A share lapses `silence` samples after its newest part that was in time."""

    def __init__(self, shape: tuple[int, int, int], silence: int) -> None:
        self._shape, self._silence = shape, silence
        self._shares: dict[bytes, _Share] = {}

    def add(self, sender: bytes, part: SharedResult, *, in_time: bool) -> None:
        """Only a part that is in time begins or prolongs a share. One that does not fit is dropped."""
        share = self._shares.get(sender)
        if not self._fits(part) or (share and share.columns != part.columns):
            return
        if not share:
            if not in_time or len(self._shares) >= limits.MAX_SHARES:
                return
            share = self._shares[sender] = _Share(part.name, part.columns, part.sample, part.sample)
        share.newest = max(share.newest, part.sample)
        if in_time:
            share.last = share.newest + self._silence
        share.parts[part.sample] = part.values
        if len(share.parts) > _MAX_PARTS:
            del share.parts[min(share.parts)]

    def leave(self, sender: bytes) -> None:
        if share := self._shares.get(sender):
            share.last = min(share.last, share.newest)

    def away(self, sample: int) -> np.ndarray:
        """Which channels others are to measure in the window that ends at `sample`."""
        self._shares = {sender: share for sender, share in self._shares.items() if share.last >= sample}
        away = np.zeros(self._shape[2], bool)
        for share in self._due(sample):
            away[share.columns] = True
        return away

    def awaited(self, sample: int) -> bool:
        """Whether a part may yet come for a channel that has none."""
        missing = {column for share in self._due(sample) if share.newest < sample for column in share.columns}
        for share in self._due(sample):
            missing.difference_update(share.columns if sample in share.parts else ())
        return bool(missing)

    def fill(self, sample: int, away: np.ndarray, measures: list[np.ndarray]) -> None:
        """Write the window's parts into the channels that are away."""
        for share in self._due(sample):
            if (values := share.parts.get(sample)) is None:
                share.late += 1
            else:
                columns = np.array(share.columns)
                for measure, rows in zip(measures, values, strict=True):
                    measure[:, columns[away[columns]]] = rows[:, away[columns]]
            share.parts = {later: values for later, values in share.parts.items() if later > sample}

    def summary(self) -> list[Fields]:
        return [{"name": s.name, "channels": len(s.columns), "late": s.late} for s in self._shares.values()]

    def _due(self, sample: int) -> list[_Share]:
        return [share for share in self._shares.values() if share.first <= sample <= share.last]

    def _fits(self, part: SharedResult) -> bool:
        measures, bands, channels = self._shape
        return (
            isinstance(part.values, np.ndarray)
            and part.values.shape == (measures, bands, len(set(part.columns)))
            and len(part.columns) == part.values.shape[2] > 0
            and all(0 <= column < channels for column in part.columns)
        )
