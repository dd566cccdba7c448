"""What is being looked at, as an evented model without Qt."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from psygnal import Signal
from scipy.spatial.transform import Rotation

from emore.data.geometry import Triple, triple
from emore.data.ventricle import Ventricle
from emore.view.cine import Cine
from emore.view.framing import Framing
from emore.view.measurements import Frame
from emore.view.planes import CARDIAC_PLANES, MARKED_PLANES, STANDARD_PLANES, Plane
from emore_napari.view.view import PREFERENCES, Label, Panel, Source, View, facing_the_axis
from emore_napari.view.viewpoint import Viewpoint

_EVERYTHING = frozenset({*(field.name for field in fields(View)), "sources", "ventricles"})
# A difference is shown this many times brighter, since it is faint in the window of the images.
DIFFERENCE_GAIN = 4
# Black and white, as shares of the usual white: MR images have no absolute scale.
WINDOWS = {
    "Standard": (0.0, 1.0),
    "Myocardium": (0.05, 0.55),
    "Blood pool": (0.35, 1.15),
    "Lungs and noise": (0.0, 0.2),
}


class ViewState:
    """The images of one case and the view of them. `changed` carries the names of what changed.

    Attributes:
        viewpoint: That case's. Everything that the user places on the images is kept in it, and
            so stays with the case.
        sources: The images that can be shown, by key.
        ventricles: The contours of those sources that have any, by the same keys.
        on_pick: Takes the clicks of the "pick" tool.
    """

    changed = Signal(object)

    def __init__(self, viewpoint: Viewpoint) -> None:
        self.viewpoint = viewpoint
        self.sources: dict[str, Source] = {}
        self.ventricles: Mapping[str, Ventricle] = {}
        self.on_pick: Callable[[Triple], None] | None = None
        self._part_of_slice = 0.0

    @property
    def view(self) -> View:
        """Everything that decides the picture."""
        return self.viewpoint.view

    def set(self, **changes: Any) -> None:
        """Change some of the view."""
        if "tool" in changes:
            changes = {"drawing": None, "new_apex": None, **changes}
        different = {name for name, value in changes.items() if getattr(self.view, name) != value}
        if "anchor" in different:
            self.viewpoint.zoom = None
        if different:
            self.viewpoint.change(**changes)
            self.changed.emit(different)

    def turn_to(self, viewpoint: Viewpoint) -> None:
        """Drop all images and take up a viewpoint. Only the window's preferences come along."""
        preferences = {name: getattr(self.view, name) for name in PREFERENCES}
        self.viewpoint.put_away()
        viewpoint.change(**preferences)
        self.viewpoint, self.sources, self.ventricles, self.on_pick = viewpoint, {}, {}, None
        self.changed.emit(_EVERYTHING)

    def offer(self, key: str, label: Label, cine: Cine, *, show: bool = True) -> None:
        """Add a source, or replace its image without disturbing the view.

        Args:
            key: Identifies the source from now on.
            label: What its panels are called.
            cine: The image.
            show: Whether a new source goes on screen, unless the user has chosen otherwise.
        """
        comes_on_screen = key not in self.sources and self.viewpoint.chosen.get(key, show)
        self.sources[key] = Source(label, cine)
        if not comes_on_screen:
            self.changed.emit({"sources"})
            return
        self.viewpoint.change(shown=(*self.view.shown, key))
        self.viewpoint.adapt_to(cine)
        frame = self.frame()
        self.viewpoint.change(respiratory=frame.respiratory, cardiac=frame.cardiac)
        self.changed.emit(_EVERYTHING - {*PREFERENCES})

    def keep_only(self, labels: Mapping[str, Label]) -> None:
        """Forget all sources but these, and label them anew. The view stays."""
        kept = {key: item for key, item in self.sources.items() if key in labels}
        self.sources = {key: Source(labels[key], item.cine) for key, item in kept.items()}
        viewpoint = self.viewpoint
        viewpoint.chosen = {key: on for key, on in viewpoint.chosen.items() if key in labels}
        viewpoint.change(shown=tuple(key for key in self.view.shown if key in kept))
        self.changed.emit({"sources", "shown"})

    def framing(self, plane_name: str | None = None) -> Framing:
        """What a panel in this plane shows; in the chosen plane by default."""
        return self.viewpoint.framing(plane_name)

    def set_ventricles(self, ventricles: Mapping[str, Ventricle]) -> None:
        """Replace the contours."""
        if ventricles != self.ventricles:
            self.ventricles = ventricles
            self.changed.emit({"ventricles"})

    def toggle(self, key: str, on: bool) -> None:
        """Show or hide a source."""
        others = tuple(k for k in self.view.shown if k != key)
        self.viewpoint.chosen[key] = on
        self.set(shown=(*others, key) if on else others)

    def reset(self) -> None:
        """Back to the heart, with a fresh window."""
        if self.lead:
            self.viewpoint.go_home(self.lead)
            self.viewpoint.change(slab=0.0, line=None)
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

    def frame(self) -> Frame:
        """The moment that is on screen."""
        states, phases = self.bins()
        respiratory, cardiac = min(self.view.respiratory, states - 1), self.view.cardiac % phases
        return Frame(respiratory, cardiac, (states, phases))

    def bin_of(self, cine: Cine) -> tuple[int, int]:
        """The bin of `cine` that is on screen."""
        return self.frame().bin_of(cine)

    def window_of(self, panel: Panel) -> tuple[float, float]:
        """The values at black and white, or at the two ends of a difference's colours."""
        low, high = self.view.window
        reach = (high - low) / DIFFERENCE_GAIN
        return (-reach, reach) if panel.minus else (low, high)

    def plane(self, name: str | None = None) -> Plane:
        """A plane by name, with the tilt; the chosen one by default."""
        return self.viewpoint.plane(name)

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
        if name in MARKED_PLANES and not self.view.landmarks:
            self.mark_heart()
        else:
            self.set(plane=name, layout="one plane", tilt=View.tilt, anchor=self.view.crosshair)
            if self.lead and self._shows_slices(name):
                self.set(crosshair=self.lead.on_slice(self.view.crosshair))

    def mark_heart(self) -> None:
        """Ask for the apex and then the mitral valve, on the still end-diastolic frame."""
        layout = "three planes" if self.view.layout == "3D" else self.view.layout
        self.set(tool="apex", playing=False, cardiac=0, layout=layout)

    def place_landmark(self, position: Triple) -> None:
        """Take a click for the landmark that is being asked for."""
        apex = self.view.new_apex
        if self.view.tool == "apex":
            self.set(tool="mitral", new_apex=position, crosshair=position)
        elif apex and np.linalg.norm(np.subtract(position, apex)) >= 1:
            self.set(
                apex=apex,
                mitral=position,
                exact_marks=False,
                tool="crosshair",
                playing=True,
                **facing_the_axis((apex, position)),
            )

    def go_to_slice(self, plane: Plane, through: Triple) -> None:
        """Show exactly this plane, as the nearest named plane with a tilt."""
        names = [*STANDARD_PLANES, *(MARKED_PLANES if self.view.landmarks else ())]
        turns = {
            name: Rotation.align_vectors(plane.axes, self.viewpoint.untilted(name).axes)[0]
            for name in names
        }
        name = min(names, key=lambda name: turns[name].magnitude())
        # Rounded, so that an untilted plane is not called tilted.
        tilt = triple(turns[name].as_rotvec(degrees=True).round(6))
        layout = "one plane" if self.view.layout == "3D" else self.view.layout
        self.set(plane=name, tilt=tilt, crosshair=through, layout=layout)

    def move_through(self, plane_name: str, slices: float) -> None:
        """Move the crosshair along a plane's normal; through thick slices, from one to the next."""
        if self.lead and self._shows_slices(plane_name):
            # A touchpad scrolls in parts of a slice, which add up.
            whole = int(self._part_of_slice + slices)
            self._part_of_slice += slices - whole
            forwards = self.lead.affine[:3, self.lead.slice_axis] @ self.plane(plane_name).axes[2]
            further = whole if forwards > 0 else -whole
            self.set(crosshair=self.lead.on_slice(self.view.crosshair, further))
        elif self.lead:
            step = slices * self.lead.voxel * self.plane(plane_name).axes[2]
            if self.lead.plane_stride > 1 and plane_name == self.lead.sharp_plane():
                step *= np.linalg.norm(self.lead.affine[:3, 0]) / self.lead.voxel
            self.set(crosshair=self.lead.inside(self.view.crosshair + step))

    def _shows_slices(self, plane_name: str) -> bool:
        is_sliced = self.lead is not None and self.lead.slice_axis is not None
        return is_sliced and self.viewpoint.shows_slices(plane_name)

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
        elif view.landmarks:
            full, empty = lead.end_phases(np.add(*view.landmarks) / 2)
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
