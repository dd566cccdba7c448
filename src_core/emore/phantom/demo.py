"""The demo scans, simulated once per computer."""

import hashlib
from collections.abc import Callable
from pathlib import Path

from platformdirs import user_cache_path

import emore
from emore.io.scan_file import write_scan
from emore.phantom.simulate import simulate
from emore.phantom.spec import PRESETS


def demo_scan_path(
    on_progress: Callable[[float], None] | None = None, preset: str = "demo"
) -> Path:
    """Where the scan of this `preset` is, simulating it first if it is not there yet."""
    spec = PRESETS[preset]
    key = hashlib.sha256(f"{emore.__version__} {spec}".encode()).hexdigest()[:8]
    path = user_cache_path("emore-napari") / key / f"{preset}.h5"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        phantom = simulate(spec, on_progress)
        write_scan(path, phantom.scan, phantom.truth, overwrite=True)
    return path
