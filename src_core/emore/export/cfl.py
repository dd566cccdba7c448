"""Complex images in BART's format."""

from pathlib import Path

import numpy as np

from emore.io.atomic import atomic_file


def write_cfl(path: Path, image: np.ndarray, *, overwrite: bool = False) -> None:
    """A .cfl and .hdr pair with x, y, z in dimensions 0–2, cardiac in 10 and respiratory in 11.

    Args:
        path: Either file of the pair, or their common stem.
        image: Complex (respiratory, cardiac, x, y, z).
        overwrite: Whether an existing file may be replaced.
    """
    stem = path.with_suffix("") if path.suffix.lower() in (".cfl", ".hdr") else path
    states, phases, *space = image.shape
    dimensions = (*space, *[1] * 7, phases, states, *[1] * 4)
    with (
        atomic_file(Path(f"{stem}.hdr"), overwrite=overwrite) as header,
        atomic_file(Path(f"{stem}.cfl"), overwrite=overwrite) as data,
        data.open("wb") as stream,
    ):
        header.write_text(f"# Dimensions\n{' '.join(map(str, dimensions))}\n", newline="\n")
        for index in np.ndindex(states, phases):
            stream.write(image[index].astype("<c8").tobytes(order="F"))
