"""What the monitor draws of links."""

from rtlfp.model.message import Fields


def link_matrix(message: Fields, described: Fields, column: int | None) -> Fields:
    mode, rows, columns = message["mode"], described["labels"], described["column_labels"]
    counts = [int((mode == number).sum()) // (2 if rows == columns else 1) for number in (1, 2)]
    return {"values": mode, "rows": rows, "columns": columns, "counts": counts}
