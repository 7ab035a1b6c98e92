"""What the monitor draws of phase lags."""

from rtlfp.model.message import Fields


def lag_matrix(message: Fields, described: Fields, column: int | None) -> Fields:
    return {"values": message["lag"], "rows": described["labels"], "columns": described["labels"]}
