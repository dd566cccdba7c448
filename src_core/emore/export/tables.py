"""CSV that spreadsheets open without running anything."""

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

from emore.io.atomic import atomic_file

Row = Mapping[str, Any]
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def write_csv(
    path: Path, rows: Iterable[Row], *, columns: Sequence[str] = (), overwrite: bool = False
) -> None:
    """UTF-8 with the mark that Excel needs. `columns` defaults to the keys of all rows.

    Args:
        path: The file.
        rows: Values by column.
        columns: Which to write, in order.
        overwrite: Whether an existing file may be replaced.
    """
    with (
        atomic_file(path, overwrite=overwrite) as partial,
        partial.open("w", encoding="utf-8-sig", errors="replace", newline="") as file,
    ):
        print_csv(file, rows, columns=columns)


def print_csv(
    file: TextIO, rows: Iterable[Row], *, columns: Sequence[str] = (), line_end: str = "\r\n"
) -> None:
    """Write rows to an open file. `None` and NaN become empty cells."""
    rows = list(rows)
    columns = columns or list(dict.fromkeys(name for row in rows for name in row))
    writer = csv.writer(file, lineterminator=line_end)
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        formula = value.lstrip().startswith(_FORMULA_STARTS) or value.startswith(("\t", "\r"))
        return f"'{value}" if formula else value
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.8g}"
    return value
