"""The link count, as a scalar feature."""

import numpy as np

from rtlfp.model.message import Fields


def link_count(topic: str, message: Fields, described: Fields) -> dict[str, float]:
    """Damaged pairs count as linked as often as the others are, so damage is no change of the count."""
    pairs = np.ones(message["w"].shape, bool)
    if described["labels"] == described["column_labels"]:
        pairs = np.triu(pairs, 1)
    known = message["linked"][pairs & np.isfinite(message["w"])]
    return {f"{topic}.count": float(known.mean() * pairs.sum()) if known.size else np.nan}
