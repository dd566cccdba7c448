"""Cines side by side as MP4 or GIF."""

import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import imageio_ffmpeg
import numpy as np
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from emore.io.atomic import atomic_file
from emore.view.cine import Cine, Section, difference_colours, grey_levels
from emore.view.framing import scale_bar_mm
from emore.view.strokes import Stroke

# In pixels: a panel's longer side, and the distance of its labels from the edge.
_TILE = 512
_MARGIN = 6
# An MP4 does not loop by itself, so the cycle is repeated for about this long.
_MP4_SECONDS = 5


@dataclass(frozen=True, eq=False)
class Clip:
    """One panel of a video.

    Attributes:
        frames: (time, row, column), with square pixels.
        letters: Orientation at the top, bottom, left and right edge, if known.
        pixel_mm: For the scale bar, if it is known.
        difference: Whether the frames are signed, and so shown in colour.
        section: Where the frames lie in the patient, if that is known.
        strokes: For each frame, the contours and measurements on it. They need `section`.
    """

    caption: str
    frames: np.ndarray
    window: tuple[float, float]
    letters: Sequence[str] = ()
    pixel_mm: float | None = None
    difference: bool = False
    section: Section | None = None
    strokes: Sequence[Sequence[Stroke]] = ()

    @classmethod
    def of(
        cls,
        caption: str,
        frames: np.ndarray,
        window: tuple[float, float],
        cine: Cine,
        section: Section,
    ) -> "Clip":
        """`frames` of this `section` through `cine`, with what is known of their geometry.

        Args:
            caption: Written on the clip.
            frames: (time, row, column) magnitudes.
            window: The values shown as black and as white.
            cine, section: Give the scale bar and the orientation letters.
        """
        letters = section.plane.edge_labels() if cine.geometry.directions else ()
        if section.slab:
            caption += f"\nMIP {section.slab:g} mm"
        pixel_mm = section.pixel if cine.geometry.voxel_mm else None
        return cls(caption, frames, window, letters, pixel_mm, section=section)


def render(rows: Sequence[Sequence[Clip]], tile: int = _TILE) -> list[Image.Image]:
    """A picture per frame of a grid of clips; shorter clips are stretched in time.

    Args:
        rows: The grid.
        tile: The longer side of a panel, in pixels.
    """
    clips = [clip for row in rows for clip in row]
    count = max(len(clip.frames) for clip in clips)
    shapes = np.array([np.divide(c.frames.shape[1:], max(c.frames.shape[1:])) for c in clips])
    # Video encoders want sides that are multiples of 16.
    height, width = (16 * round(max(share, 0.5) * tile / 16) for share in shapes.max(axis=0))
    font = ImageFont.truetype(findfont("DejaVu Sans"), max(9, tile // 32))
    mode = "RGB" if any(clip.difference or any(clip.strokes) for clip in clips) else "L"
    pictures = []
    for index in range(count):
        picture = Image.new(mode, (width * max(map(len, rows)), height * len(rows)))
        for down, row in enumerate(rows):
            for across, clip in enumerate(row):
                panel = _panel(clip, index * len(clip.frames) // count, (width, height), font)
                picture.paste(panel, (across * width, down * height))
        pictures.append(picture)
    return pictures


def write_video(
    path: Path, pictures: list[Image.Image], fps: float, *, gif: bool, overwrite: bool = False
) -> None:
    """A GIF that loops, or an H.264 MP4 that repeats the cycle for a few seconds.

    Args:
        path: The file.
        pictures: One per frame of the cycle.
        fps: Frames per second.
        gif: A GIF in place of an MP4.
        overwrite: Whether an existing file may be replaced.
    """
    with atomic_file(path, overwrite=overwrite) as partial:
        if gif:
            # Browsers slow down anything faster than 20 ms a frame.
            duration = max(20, 10 * round(100 / fps))
            first, *rest = pictures
            first.save(partial, "GIF", save_all=True, append_images=rest, duration=duration, loop=0)
        else:
            _encode(partial, pictures * max(1, round(_MP4_SECONDS * fps / len(pictures))), fps)


def _encode(path: Path, pictures: list[Image.Image], fps: float) -> None:
    """Run ffmpeg directly, since `imageio_ffmpeg.write_frames` does not report its failure."""
    width, height = pictures[0].size
    pixels = "gray" if pictures[0].mode == "L" else "rgb24"
    source = f"-f rawvideo -pix_fmt {pixels} -s {width}x{height} -r {fps:.3f} -i -"
    target = "-vcodec libx264 -crf 10 -pix_fmt yuv420p -f mp4"
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-loglevel", "error", *source.split()]
    frames = b"".join(picture.tobytes() for picture in pictures)
    ended = subprocess.run(
        [*command, *target.split(), str(path.absolute())], input=frames, capture_output=True
    )
    # It can exit with 0 after failing to write the file's end, but it says so.
    if ended.returncode or ended.stderr:
        complaint = ended.stderr.decode(errors="replace").strip().splitlines() or ["ffmpeg failed"]
        raise OSError(complaint[0].rpartition(": ")[2])


def _panel(
    clip: Clip, index: int, size: tuple[int, int], font: ImageFont.FreeTypeFont
) -> Image.Image:
    colours = difference_colours if clip.difference else grey_levels
    small = Image.fromarray(colours(clip.frames[index], clip.window))
    zoom = min(size[0] / small.width, size[1] / small.height)
    enlarged = small.resize(
        (max(1, round(zoom * small.width)), max(1, round(zoom * small.height))),
        Image.Resampling.BICUBIC,
    )
    if clip.section and clip.strokes and clip.strokes[index]:
        enlarged = enlarged.convert("RGB")
        for stroke in clip.strokes[index]:
            _draw_stroke(enlarged, stroke, clip.section, font)
    panel = Image.new(enlarged.mode, size)
    panel.paste(enlarged, ((size[0] - enlarged.width) // 2, (size[1] - enlarged.height) // 2))

    draw = ImageDraw.Draw(panel)

    def write(text: str, x: float, y: float, anchor: str) -> None:
        draw.text((x, y), text, "white", font, anchor, stroke_width=1, stroke_fill="black")

    right, bottom = size[0] - _MARGIN, size[1] - _MARGIN
    write(clip.caption, _MARGIN, _MARGIN, "la")
    # The top letter stays clear of the caption's first line.
    edges = (
        (size[0] / 2, _MARGIN + 1.3 * font.size, "ma"),
        (size[0] / 2, bottom, "md"),
        (_MARGIN, size[1] / 2, "lm"),
        (right, size[1] / 2, "rm"),
    )
    for letters, edge in zip(clip.letters, edges, strict=False):
        write(letters, *edge)
    if clip.pixel_mm:
        length = scale_bar_mm(size[0] / zoom * clip.pixel_mm)
        draw.line([(right - length / clip.pixel_mm * zoom, bottom), (right, bottom)], "white", 3)
        write(f"{length} mm", right, bottom - 4, "rd")
    return panel


def _draw_stroke(
    picture: Image.Image, stroke: Stroke, section: Section, font: ImageFont.FreeTypeFont
) -> None:
    """On a `picture` that is an enlargement of `section`."""
    zoom = np.divide((picture.height, picture.width), section.shape)
    # Half a pixel, since a position is that of a pixel's middle.
    down, right = ((section.pixel_of(stroke.points) + 0.5) * zoom).T
    points, draw = list(zip(right, down, strict=True)), ImageDraw.Draw(picture)
    draw.line([*points, points[0]] if stroke.closed else points, stroke.colour, width=2)
    if stroke.text:
        below = (right.min(), down.max() + 4)
        draw.text(below, stroke.text, stroke.colour, font, stroke_width=1, stroke_fill="black")
