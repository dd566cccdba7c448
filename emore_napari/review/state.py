"""What is being looked at, as an evented model without Qt."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from psygnal import Signal
from scipy.spatial.transform import Rotation

from emore.geometry import Triple, triple
from emore.ventricle import Ventricle
from emore.view.cine import Cine
from emore.view.framing import Framing
from emore.view.planes import CARDIAC_PLANES, MARKED_PLANES, STANDARD_PLANES, Plane, cardiac_planes
from emore_napari.review.view import SAVED, Label, Panel, Source, View, Viewport, saved_view

DIFFERENCE_GAIN = 4
# Black and white, as shares of the usual white: MR images have no absolute scale.
WINDOWS = {
    "Standard": (0.0, 1.0),
    "Myocardium": (0.05, 0.55),
    "Blood pool": (0.35, 1.15),
    "Lungs and noise": (0.0, 0.2),
}


class ReviewState:
    """The sources and the view. `changed` carries the names of the fields that changed.

    Attributes:
        ventricles: The contours of those sources that have any, by the same keys.
        subject: Whose anatomy the view's positions refer to.
        settled: Whether the view has been placed on that subject's first image.
        viewport: What a panel shows now, once it has been drawn.
        zoom: What the user chose that it should; `None` fits the heart.
    """

    changed = Signal(object)

    def __init__(self) -> None:
        self.view = View()
        self.sources: dict[str, Source] = {}
        self.ventricles: Mapping[str, Ventricle] = {}
        self.subject = ""
        self.settled = False
        self.viewport: Viewport | None = None
        self.zoom: Viewport | None = None
        self.on_pick: Callable[[Triple], None] | None = None
        self._to_restore: Mapping[str, Any] = {}
        self._before_preview: dict[str, Any] | None = None

    def set(self, **changes: Any) -> None:
        """Change some of the view."""
        if "tool" in changes:
            changes.setdefault("drawing", None)
        different = {name for name, value in changes.items() if getattr(self.view, name) != value}
        if "anchor" in different:
            self.zoom = None
        if different:
            self.view = replace(self.view, **changes)
            self.changed.emit(different)

    def offer(self, key: str, label: Label | str, cine: Cine, *, show: bool = True) -> None:
        """Add a source, or replace its image without disturbing the view.

        Args:
            key: Identifies the source from now on.
            label: What its panels are called.
            cine: The image.
            show: Whether a new source goes on screen.
        """
        new = key not in self.sources
        self.sources[key] = Source(Label(label) if isinstance(label, str) else label, cine)
        changes = {"sources"}
        if new and show:
            self.view = replace(self.view, shown=(*self.view.shown, key))
            changes.add("shown")
        if not self.settled:
            changes |= self._settle_on(cine)
        if new and show:
            changes |= self._turn_for_preview(cine)
        self.changed.emit(changes)

    def keep_only(self, labels: Mapping[str, Label]) -> None:
        """Forget all sources but these, and label them anew. The view stays."""
        kept = {key: item for key, item in self.sources.items() if key in labels}
        self.sources = {key: Source(labels[key], item.cine) for key, item in kept.items()}
        self.view = replace(self.view, shown=tuple(key for key in self.view.shown if key in kept))
        self.changed.emit({"sources", "shown"})

    def turn_to(self, subject: str, stored: Mapping[str, Any]) -> None:
        """Leave the old marks behind, for the `stored` snapshot or else the subject's heart."""
        self.subject, self.settled, self._to_restore = subject, False, stored
        self._before_preview = None
        plane = self.view.plane if self.view.plane in STANDARD_PLANES else View.plane
        self.set(
            apex=None,
            mitral=None,
            line=None,
            outline=(),
            measurements=(),
            plane=plane,
            tool="crosshair",
        )
        if self.lead is not None:
            self.changed.emit(self._settle_on(self.lead))

    def snapshot(self) -> dict[str, Any]:
        """The view as JSON data, for `Result.view`."""
        screen = asdict(self.view)
        stored = {
            "screen": {name: screen[name] for name in SAVED},
            "zoom": asdict(self.zoom) if self.zoom else None,
            "framing": asdict(self.framing()),
        }
        return dict(json.loads(json.dumps(stored, default=float)))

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

    def _settle_on(self, cine: Cine) -> frozenset[str]:
        """Place the view on a subject's first image, and name the fields that may have changed."""
        restored, self.zoom = saved_view(self._to_restore)
        view = replace(
            self.view, **(restored or {**self._home(cine), "respiratory": 0, "cardiac": 0})
        )
        states, phases = cine.magnitude.shape[:2]
        self.view = replace(
            view, respiratory=view.respiratory % states, cardiac=view.cardiac % phases
        )
        self.settled = True
        return frozenset(SAVED)

    def _turn_for_preview(self, cine: Cine) -> frozenset[str]:
        """A preview is sharp only in its own planes. The next whole image turns the view back."""
        view = self.view
        if cine.plane_stride > 1 and self._before_preview is None:
            self._before_preview = {"plane": view.plane, "layout": view.layout, "tilt": view.tilt}
            self.view = replace(view, plane=cine.sharp_plane(), layout="one plane", tilt=View.tilt)
        elif cine.plane_stride == 1 and self._before_preview is not None:
            self.view, self._before_preview = replace(view, **self._before_preview), None
        else:
            return frozenset()
        return frozenset({"plane", "layout", "tilt"})

    def set_ventricles(self, ventricles: Mapping[str, Ventricle]) -> None:
        """Replace the contours."""
        if ventricles != self.ventricles:
            self.ventricles = ventricles
            self.changed.emit({"ventricles"})

    def toggle(self, key: str, on: bool) -> None:
        """Show or hide a source."""
        others = tuple(k for k in self.view.shown if k != key)
        self.set(shown=(*others, key) if on else others)

    def reset(self) -> None:
        """Back to the heart, with a fresh window."""
        if self.lead:
            self.zoom = None
            self.view = replace(self.view, **self._home(self.lead), slab=0.0, line=None)
            self.changed.emit({"anchor", "window", "slab", "line"})

    @property
    def lead(self) -> Cine | None:
        """The first image shown, which sets the bins and the extent."""
        return self.sources[self.view.shown[0]].cine if self.view.shown else None

    def bins(self) -> tuple[int, int]:
        """The most respiratory and cardiac bins of any image shown."""
        shapes = [self.sources[key].cine.magnitude.shape[:2] for key in self.view.shown]
        states, phases = np.max([(1, 1), *shapes], axis=0)
        return int(states), int(phases)

    def bin_of(self, cine: Cine) -> tuple[int, int]:
        """The bin of `cine` that is on screen."""
        return cine.nearest_bin(self.bins(), self.view.respiratory, self.view.cardiac)

    def window_of(self, panel: Panel) -> tuple[float, float]:
        """The values at black and white, or at the two ends of a difference's colours."""
        low, high = self.view.window
        reach = (high - low) / DIFFERENCE_GAIN
        return (-reach, reach) if panel.minus else (low, high)

    def plane(self, name: str | None = None) -> Plane:
        """A plane by name, with the tilt; the chosen one by default."""
        view = self.view
        name = name or view.plane
        flat = self.lead.flat_plane() if self.lead else None
        if flat is not None and name == _nearest_standard(flat):
            # A 2D image may be oblique, and a standard plane would then only cut through it.
            return flat.turned(view.tilt)
        if name in MARKED_PLANES and view.apex and view.mitral:
            return cardiac_planes(view.apex, view.mitral)[name].turned(view.tilt)
        return STANDARD_PLANES[name].turned(view.tilt)

    def difference_pair(self) -> tuple[str, str]:
        """The keys of the two images whose difference is shown, of two or more on screen."""
        view = self.view
        if view.pair is not None and all(key in view.shown for key in view.pair):
            return view.pair
        return view.shown[0], view.shown[1]

    def panels(self) -> list[list[Panel]]:
        """The grid, by rows."""
        view = self.view
        columns: list[tuple[str, str | None]] = [(key, None) for key in view.shown]
        if len(columns) > 1 and view.comparison == "flicker":
            columns = [columns[view.flicker_turn % len(columns)]]
        elif len(columns) > 1 and view.comparison == "difference" and view.layout != "3D":
            columns.append(self.difference_pair())
        if view.alone and view.layout == "one plane":
            columns = columns[-1:] if view.comparison == "difference" else columns[:1]
        if view.layout != "three planes":
            row = [Panel(key, view.plane, minus) for key, minus in columns]
            width = len(row) if len(row) <= 3 else -(-len(row) // 2)
            return [row[start : start + width] for start in range(0, len(row), width or 1)]
        names = CARDIAC_PLANES if view.plane in MARKED_PLANES else STANDARD_PLANES
        return [[Panel(key, name, minus) for name in names] for key, minus in columns]

    def caption(self, panel: Panel) -> str:
        """What a panel shows."""
        first = self.sources[panel.key].caption
        if panel.minus is None:
            return first
        return f"{first} − {self.sources[panel.minus].caption} (× {DIFFERENCE_GAIN})"

    def choose_plane(self, name: str) -> None:
        """Show one plane. A cardiac plane first asks for the landmarks, if there are none."""
        if name in MARKED_PLANES and not (self.view.apex and self.view.mitral):
            self.mark_heart()
        else:
            self.set(plane=name, layout="one plane", tilt=View.tilt, anchor=self.view.crosshair)

    def mark_heart(self) -> None:
        """Ask for the apex and then the mitral valve, on the still end-diastolic frame."""
        layout = "three planes" if self.view.layout == "3D" else self.view.layout
        self.set(tool="apex", playing=False, cardiac=0, layout=layout)

    def place_landmark(self, position: Triple) -> None:
        """Take a click for the landmark that is being asked for."""
        if self.view.tool == "apex":
            plane = View.plane if self.view.plane in MARKED_PLANES else self.view.plane
            self.set(apex=position, mitral=None, tool="mitral", plane=plane, crosshair=position)
        elif self.view.apex and np.linalg.norm(np.subtract(position, self.view.apex)) >= 1:
            middle = triple(np.add(position, self.view.apex) / 2)
            self.set(
                mitral=position,
                tool="crosshair",
                plane=CARDIAC_PLANES[0],
                layout="three planes",
                crosshair=middle,
                anchor=middle,
                tilt=View.tilt,
                playing=True,
            )

    def move_through(self, plane_name: str, slices: float) -> None:
        """Move the crosshair along a plane's normal."""
        if self.lead:
            step = slices * self.lead.voxel * self.plane(plane_name).axes[2]
            if self.lead.plane_stride > 1 and plane_name == self.lead.sharp_plane():
                step *= np.linalg.norm(self.lead.affine[:3, 0]) / self.lead.voxel
            self.set(crosshair=self.lead.inside(self.view.crosshair + step))

    def turn(self, plane_name: str, degrees: np.ndarray) -> None:
        """Tilt about a plane's down, right and normal axes."""
        change = Rotation.from_rotvec(degrees @ self.plane(plane_name).axes, degrees=True)
        total = change * Rotation.from_rotvec(self.view.tilt, degrees=True)
        self.set(tilt=triple(total.as_rotvec(degrees=True)))

    def adjust_window(self, wider: float, brighter: float) -> None:
        """Widen by the factor e^`wider`, and brighten by a share of the width."""
        low, high = self.view.window
        level, half = (low + high) / 2 - brighter * (high - low), (high - low) / 2 * np.exp(wider)
        if half > 1e-4 * abs(level):
            self.set(window=(float(level - half), float(level + half)))

    def go_to_end_phase(self, systole: bool) -> None:
        """Stop on end-systole, or else on end-diastole."""
        view, lead = self.view, self.lead
        if lead is None:
            return
        if view.shown[0] in self.ventricles:
            curve = self.ventricles[view.shown[0]].volumes()[self.bin_of(lead)[0]]
            full, empty = int(curve.argmax()), int(curve.argmin())
        elif view.apex and view.mitral:
            full, empty = lead.end_phases(np.add(view.apex, view.mitral) / 2)
        else:
            full, empty = lead.end_phases()
        phase = (empty if systole else full) * self.bins()[1] // lead.magnitude.shape[1]
        self.set(playing=False, cardiac=phase)

    def choose_window(self, name: str) -> None:
        """Use one of the `WINDOWS`."""
        if self.lead:
            blood, (low, high) = self.lead.window()[1], WINDOWS[name]
            self.set(window=(low * blood, high * blood))

    def step(self, respiratory: int = 0, cardiac: int = 0) -> None:
        """Move through the bins."""
        states, phases = self.bins()
        self.set(
            respiratory=min(max(self.view.respiratory + respiratory, 0), states - 1),
            cardiac=(self.view.cardiac + cardiac) % phases,
        )

    @staticmethod
    def _home(cine: Cine) -> dict[str, Any]:
        heart = cine.heart()
        home = {"crosshair": heart, "anchor": heart, "window": cine.window(), "tilt": View.tilt}
        flat = cine.flat_plane()
        if flat is None:
            return home
        middle = triple(cine.position(np.array(cine.magnitude.shape[2:]) // 2))
        return home | {"anchor": middle, "plane": _nearest_standard(flat), "layout": "one plane"}


def _nearest_standard(plane: Plane) -> str:
    return max(STANDARD_PLANES, key=lambda name: abs(STANDARD_PLANES[name].axes[2] @ plane.axes[2]))
