"""Where one case is looked at from, with the marks and measurements made on it."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from emore.data.geometry import triple
from emore.view.cine import Cine
from emore.view.framing import Framing
from emore.view.planes import MARKED_PLANES, STANDARD_PLANES, Plane, cardiac_planes
from emore_napari.view.view import SAVED, View, Viewport, saved_view


@dataclass(eq=False)
class Viewpoint:
    """Each case has its own, so no position in one patient is ever used in another.

    Attributes:
        placed: Whether the view has been put on the case's heart, or restored from a file.
        viewport: What a panel shows, once it has been drawn.
        zoom: What the user chose that it should; `None` fits the heart.
        chosen: The images that the user has switched on or off, by key.
        flat: The plane of a 2D image.
        before_preview: The plane, layout and tilt to go back to after a preview.
    """

    view: View = field(default_factory=View)
    placed: bool = False
    viewport: Viewport | None = None
    zoom: Viewport | None = None
    chosen: dict[str, bool] = field(default_factory=dict)
    flat: Plane | None = None
    before_preview: dict[str, Any] | None = None

    def change(self, **changes: Any) -> None:
        """Replace fields of the view, and tell nobody."""
        self.view = replace(self.view, **changes)

    def put_away(self) -> None:
        """Its images leave the screen, and whatever was half drawn on them is dropped."""
        self.change(shown=(), tool="crosshair", drawing=None, new_apex=None, held=None, outline=())

    def adapt_to(self, cine: Cine) -> None:
        """Place the view on a case's first image, and turn it to or from a preview's planes."""
        self.flat = cine.flat_plane()
        if not self.placed:
            self.go_home(cine)
        # A preview is sharp only in its own planes. The next whole image turns the view back.
        view = self.view
        if cine.plane_stride > 1 and self.before_preview is None:
            self.before_preview = {"plane": view.plane, "layout": view.layout, "tilt": view.tilt}
            self.change(plane=cine.sharp_plane(), layout="one plane", tilt=View.tilt)
        elif cine.plane_stride == 1 and self.before_preview is not None:
            self.change(**self.before_preview)
            self.before_preview = None

    def go_home(self, cine: Cine) -> None:
        """Centre on the heart, with a fresh window."""
        heart = cine.heart()
        self.placed, self.zoom = True, None
        self.change(crosshair=heart, anchor=heart, window=cine.window(), tilt=View.tilt)
        if self.flat is not None:
            middle = triple(cine.position(np.array(cine.magnitude.shape[2:]) // 2))
            self.change(anchor=middle, plane=_nearest_standard(self.flat), layout="one plane")

    def untilted(self, name: str) -> Plane:
        """A standard or cardiac plane by name."""
        if self.flat is not None and name == _nearest_standard(self.flat):
            # A 2D image may be oblique, and a standard plane would then only cut through it.
            return self.flat
        if name in MARKED_PLANES and self.view.landmarks:
            return cardiac_planes(*self.view.landmarks)[name]
        return STANDARD_PLANES[name]

    def plane(self, name: str | None = None) -> Plane:
        """A plane by name, with the tilt; the chosen one by default."""
        return self.untilted(name or self.view.plane).turned(self.view.tilt)

    def framing(self, plane_name: str | None = None) -> Framing:
        """What a panel in this plane shows; in the chosen plane by default."""
        view, plane, seen = self.view, self.plane(plane_name), self.viewport
        return Framing(
            plane=plane,
            crosshair=view.crosshair,
            window=view.window,
            slab=view.slab,
            centre=triple(view.anchor + seen.offset @ plane.axes[:2]) if seen else None,
            size=seen.size if seen else None,
            respiratory=view.respiratory,
            cardiac=view.cardiac,
        )

    def snapshot(self) -> dict[str, Any]:
        """The view as JSON data, for `Result.view`."""
        screen = asdict(self.view)
        stored = {
            "screen": {name: screen[name] for name in SAVED},
            "zoom": asdict(self.zoom) if self.zoom else None,
            "exact_marks": self.view.exact_marks,
            "framing": asdict(self.framing()),
        }
        return dict(json.loads(json.dumps(stored, default=float)))

    def restore(self, stored: Mapping[str, Any], *, keep_landmarks: bool) -> None:
        """Take the view that a result of this case was saved with, and add its measurements.

        Args:
            stored: A `snapshot`. One that makes no sense changes nothing.
            keep_landmarks: Whether the present apex and valve go before the result's.
        """
        saved, zoom = saved_view(stored)
        if saved is None:
            return
        own = self.view
        added = [one for one in saved.measurements if one not in own.measurements]
        self.change(**{name: getattr(saved, name) for name in SAVED})
        self.change(measurements=(*own.measurements, *added))
        self.change(exact_marks=bool(stored.get("exact_marks")))
        if own.landmarks and (keep_landmarks or not saved.landmarks):
            self.change(apex=own.apex, mitral=own.mitral, exact_marks=own.exact_marks)
        self.placed, self.zoom, self.before_preview = True, zoom, None


def _nearest_standard(plane: Plane) -> str:
    return max(STANDARD_PLANES, key=lambda name: abs(STANDARD_PLANES[name].axes[2] @ plane.axes[2]))
