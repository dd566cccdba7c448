"""A radial scan's trajectory and quick image, for the viewer, a picture file and the terminal."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from skimage.transform import resize

from emore.export.respiratory_plot import EPISODES, TRACE
from emore.io.atomic import atomic_file
from emore.preprocess.survey import Survey
from emore.trajectories.radial.check import SpokeCheck
from emore.utils.arrays import central
from emore.utils.errors import InputError

# Spoke ends that are drawn as dots, and consecutive ones that are joined to show their order. More
# would fill the panel.
_DRAWN_SPOKES = 1500
_FOLLOWED_SPOKES = 48
_SHADES = " .:-=+*#%@"
# Rows and columns of a slice. Characters are about twice as tall as wide, and three slices fit into
# 80 columns.
_TEXT_SIZE = (12, 24)
# The axis that each panel cuts, and those that run down and across it.
_PANELS = ((2, "y", "x"), (1, "z", "x"), (0, "z", "y"))


def draw_spokes(panels: Sequence[Axes], survey: Survey, ink: str = "black") -> None:
    """Where the spokes end, then three central slices with the field of view outlined.

    Args:
        panels: Four axes.
        survey: Of a radial scan.
        ink: The colour of the titles.
    """
    scan, check = survey.scan, survey.check
    assert isinstance(check, SpokeCheck)
    ends = scan.spokes.points[-1, scan.usable_mask]
    # Seen from a little above, so that both the turn about z and the tilt show.
    across, up = ends[:, 0], 0.85 * ends[:, 2] + 0.5 * ends[:, 1]
    some = np.random.default_rng(0).permutation(len(ends))[:_DRAWN_SPOKES]
    followed = slice(len(ends) // 2, len(ends) // 2 + _FOLLOWED_SPOKES)
    panels[0].plot(across[some], up[some], ".", color=TRACE, markersize=1)
    panels[0].plot(
        across[followed], up[followed], ".-", color=EPISODES, linewidth=0.4, markersize=2
    )
    panels[0].set_aspect("equal")
    panels[0].set_title("spoke ends", color=ink, fontsize=8, pad=2)
    for axes, (cut, down, right) in zip(panels[1:], _PANELS, strict=True):
        picture = _central_slice(check.image, cut)
        axes.imshow(picture, cmap="gray", vmin=0, vmax=check.image.max(), interpolation="bicubic")
        width, height = np.delete(check.spokes.shape, cut)
        corner = np.array(picture.shape[::-1]) // 2 - (width // 2, height // 2) - 0.5
        axes.add_patch(Rectangle(tuple(corner), width, height, fill=False, color=EPISODES, lw=0.6))
        axes.set_title(f"{right} →  {down} ↓", color=ink, fontsize=8, pad=2)
    for axes in panels:
        axes.set_axis_off()


def write_picture(path: Path, survey: Survey, *, overwrite: bool) -> None:
    """`draw_spokes` as a PNG file.

    Args:
        path: Where to write.
        survey: Of a radial scan.
        overwrite: Replace an existing file.
    """
    if path.suffix.lower() != ".png":
        raise InputError(f"{path}: the picture is a PNG file. End its name with .png.")
    figure = Figure((10, 2.8), layout="constrained")
    draw_spokes(figure.subplots(1, 4), survey)
    with atomic_file(path, overwrite=overwrite) as partial:
        figure.savefig(partial, format="png", dpi=130)


def text_picture(survey: Survey) -> list[str]:
    """The three central slices of the field of view, as rows of plain ASCII."""
    check = survey.check
    assert isinstance(check, SpokeCheck)
    sizes = zip(check.image.shape, check.spokes.shape, strict=True)
    image = check.image[tuple(central(wide, size) for wide, size in sizes)]
    slices = np.array([resize(_central_slice(image, cut), _TEXT_SIZE) for cut, _, _ in _PANELS])
    scaled = slices * len(_SHADES) / max(slices.max(), 1e-30)
    levels = scaled.astype(int).clip(0, len(_SHADES) - 1)
    titles = (f"{right} across, {down} down".ljust(_TEXT_SIZE[1]) for _, down, right in _PANELS)
    rows = [
        ("".join(_SHADES[level] for level in row) for row in of) for of in levels.swapaxes(0, 1)
    ]
    return [" | ".join(parts).rstrip() for parts in (titles, *rows)]


def _central_slice(image: np.ndarray, cut: int) -> np.ndarray:
    return image.take(image.shape[cut] // 2, axis=cut).T
