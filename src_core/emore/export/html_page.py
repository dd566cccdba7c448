"""One self-contained HTML page. All text is escaped; figures are embedded."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from emore.io.atomic import atomic_file

MISSING = "–"


class Page:
    """Blocks, in the order in which they are added."""

    def __init__(self, title: str) -> None:
        self.title = title
        self._blocks: list[dict[str, Any]] = []

    def heading(self, text: str) -> None:
        """Start a section."""
        self._blocks.append({"kind": "heading", "text": text})

    def text(self, text: str) -> None:
        """A paragraph."""
        self._blocks.append({"kind": "text", "text": text})

    def warning(self, text: str) -> None:
        """A paragraph that stands out."""
        self._blocks.append({"kind": "warning", "text": text})

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[Any]], note: str = "") -> None:
        """Floats get three significant digits; `None` and NaN a dash.

        Args:
            columns: The headings.
            rows: One value per column each.
            note: Goes with the table.
        """
        cells = [[_cell(value) for value in row] for row in rows]
        self._blocks.append({"kind": "table", "columns": columns, "rows": cells, "text": note})

    def figure(self, figure: Figure, caption: str) -> None:
        """A matplotlib figure, drawn now."""
        png = io.BytesIO()
        figure.savefig(png, format="png", dpi=150, metadata={"Software": None})
        self.image(png.getvalue(), caption)

    def image(self, content: bytes, caption: str, media_type: str = "image/png") -> None:
        """An encoded picture.

        Args:
            content: The bytes of its file.
            caption: Plain text.
            media_type: Such as "image/png".
        """
        source = f"data:{media_type};base64,{base64.b64encode(content).decode()}"
        self._blocks.append({"kind": "image", "source": source, "text": caption})

    def html(self) -> str:
        """The whole page."""
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("emore.export", "."), autoescape=True, trim_blocks=True
        )
        return templates.get_template("page.html").render(
            title=self.title, blocks=self._blocks, version=version("emore-napari")
        )

    def write(self, path: Path, *, overwrite: bool = False) -> None:
        """Save the page."""
        with atomic_file(path, overwrite=overwrite) as partial:
            partial.write_text(self.html(), encoding="utf-8", errors="replace")


def number(value: float, digits: int = 2) -> str:
    """With `digits` decimals, or a dash for NaN."""
    return MISSING if math.isnan(value) else f"{value:z.{digits}f}"


def plus_minus(mean: float, error: float, digits: int = 2) -> str:
    """`mean ± error`, or the mean alone where the error is unknown.

    Args:
        mean, error: In the same unit.
        digits: After the decimal point.
    """
    return number(mean, digits) + ("" if math.isnan(error) else f" ± {number(error, digits)}")


def interval(bounds: tuple[float, float], digits: int = 2) -> str:
    """`low to high`."""
    return MISSING if math.isnan(bounds[0]) else " to ".join(number(x, digits) for x in bounds)


def p_value(p: float) -> str:
    """As journals print it."""
    return "< 0.001" if p < 0.001 else number(p, 3)


def figure_text(text: str) -> str:
    """`text` with its dollar signs kept from starting a formula in matplotlib."""
    return text.replace("$", r"\$")


def _cell(value: Any) -> str:
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float):
        return f"{value:.3g}" if abs(value) < 999 else number(value, 0)
    return MISSING if value is None else str(value)
