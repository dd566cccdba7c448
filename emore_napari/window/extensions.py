"""The file names that the plugin claims. napari.yaml lists the same."""

from pathlib import Path

PATTERNS = ("*.h5", "*.hdf5", "*.mrd", "*.ismrmrd", "*.dat", "*.mat", "*.reading", "*sweep.json")


def has_our_extension(path: Path) -> bool:
    """Whether a file is named as a scan, a result, a reader's package or a sweep is."""
    return any(Path(path.name.lower()).match(pattern) for pattern in PATTERNS)
