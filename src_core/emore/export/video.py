"""Cines side by side as MP4 or GIF."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import imageio_ffmpeg
import numpy as np
from matplotlib.font_manager import findfont
from PIL import Image, ImageDraw, ImageFont

from emore.io.atomic import atomic_file
from emore.view.cine import grey_levels

_TILE = 512
_MP4_SECONDS = 5


@dataclass(frozen=True, eq=False)
class Clip:
    """One panel of a video.

    Attributes:
        frames: (time, row, column), with square pixels.
        letters: Orientation at the top, bottom, left and right edge, if known.
    """

    caption: str
    frames: np.ndarray
    window: tuple[float, float]
    letters: Sequence[str] = ()


def render(rows: Sequence[Sequence[Clip]], tile: int = _TILE) -> list[Image.Image]:
    """A picture per frame of a grid of clips; shorter clips are stretched in time."""
    count = max(len(clip.frames) for row in rows for clip in row)
    font = ImageFont.truetype(findfont("DejaVu Sans"), max(9, tile // 28))
    pictures = []
    for index in range(count):
        picture = Image.new("L", (tile * max(map(len, rows)), tile * len(rows)))
        for down, row in enumerate(rows):
            for across, clip in enumerate(row):
                panel = _panel(clip, index * len(clip.frames) // count, tile, font)
                picture.paste(panel, (across * tile, down * tile))
        pictures.append(picture)
    return pictures


def write_video(
    path: Path, pictures: list[Image.Image], fps: float, *, gif: bool, overwrite: bool = False
) -> None:
    """A GIF that loops, or an H.264 MP4 that repeats the cycle for a few seconds."""
    with atomic_file(path, overwrite=overwrite) as partial:
        if gif:
            # Browsers slow down anything faster than 20 ms a frame.
            duration = max(20, 10 * round(100 / fps))
            first, *rest = pictures
            first.save(partial, "GIF", save_all=True, append_images=rest, duration=duration, loop=0)
            return
        writer = imageio_ffmpeg.write_frames(
            str(partial.absolute()),
            pictures[0].size,
            pix_fmt_in="gray",
            fps=fps,
            quality=8,
            ffmpeg_log_level="error",
            output_params=["-f", "mp4"],
        )
        writer.send(None)
        for picture in pictures * max(1, round(_MP4_SECONDS * fps / len(pictures))):
            writer.send(picture.tobytes())
        writer.close()


def _panel(clip: Clip, index: int, tile: int, font: ImageFont.FreeTypeFont) -> Image.Image:
    frame = Image.fromarray(grey_levels(clip.frames[index], clip.window))
    width, height = (max(1, round(side * tile / max(frame.size))) for side in frame.size)
    panel = Image.new("L", (tile, tile))
    enlarged = frame.resize((width, height), Image.Resampling.BICUBIC)
    panel.paste(enlarged, ((tile - width) // 2, (tile - height) // 2))
    middle, far = tile // 2, tile - 6
    places = (
        ((middle, 6), "ma"),
        ((middle, far), "md"),
        ((6, middle), "lm"),
        ((far, middle), "rm"),
    )
    draw = ImageDraw.Draw(panel)
    for text, (at, anchor) in [
        (clip.caption, ((6, 6), "la")),
        *zip(clip.letters, places, strict=False),
    ]:
        draw.text(at, text, 255, font, anchor, stroke_width=1, stroke_fill=0)
    return panel
