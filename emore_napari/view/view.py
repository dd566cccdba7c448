"""The plain data that decide the picture, and their form in a saved result."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter, ValidationError

from emore.data.geometry import Triple, triple
from emore.view.cine import Cine
from emore.view.measurements import Measurement
from emore.view.planes import CARDIAC_PLANES, MARKED_PLANES, STANDARD_PLANES

Layout = Literal["one plane", "three planes", "3D"]
Comparison = Literal["side by side", "flicker", "difference"]
Cycle = Literal["heartbeat", "breathing", "both"]
Tool = Literal["crosshair", "apex", "mitral", "line", "pick", "ruler", "angle", "region"]
Landmarks = tuple[Triple, Triple]
Mark = Landmarks | Measurement

# The fields of a `View`, and "sources", on which the panels' pixels depend.
PLACEMENT = frozenset(
    {"sources", "shown", "layout", "plane", "crosshair", "anchor", "tilt", "slab", "apex", "mitral"}
    | {"comparison", "pair", "flicker_turn", "alone", "awaited"}
)
# Those that belong to the window. Every other field belongs to one case.
PREFERENCES = ("annotations", "contours", "names", "blinded", "technical", "handles")
# Those that a result is saved with.
SAVED = (
    *("layout", "plane", "crosshair", "anchor", "tilt", "slab", "apex", "mitral", "comparison"),
    *("window", "respiratory", "cardiac", "playing", "cycle", "rate", "line", "measurements"),
)


@dataclass(frozen=True)
class Handle:
    """A landmark that can be dragged, by the name of its field in `View`."""

    name: Literal["apex", "mitral"]
    position: Triple


@dataclass(frozen=True)
class View:
    """Everything that decides the picture. Positions are LPS mm.

    Attributes:
        shown: Keys of the sources on screen, in order.
        awaited: Whether more images are on their way.
        plane: A standard or cardiac plane's name.
        anchor: The position that every panel is centred on.
        tilt: Rotation vector in degrees, applied by hand to all planes.
        apex, mitral: The ends of the left ventricle.
        new_apex: The first click of marking them again, which replaces nothing until the second.
        exact_marks: Whether those two were refined or dragged. Clicked ones are only rough.
        handles: Whether they are shown to be dragged, as they are while measuring function.
        held: The one that is being dragged.
        pair: The keys whose difference is shown, if not the first two.
        alone: Whether one plane shows only one image, for the user's own layers to lie on.
        rate: Frames per second; 0 is the true heart rate.
        line: Ends of the drawn profile line.
        measurements: The rulers, angles and regions.
        drawing: The one that is being drawn.
        contours: Whether the ventricle's contours are shown, where there are any.
        outline: Positions that another widget has marked.
        names: Whether the user wants files to be named.
        blinded: Whether a blinded reading is under way, which hides them in any case.
        technical: Whether parameters and scores are shown, as they are while tuning.
    """

    shown: tuple[str, ...] = ()
    awaited: bool = False
    layout: Layout = "one plane"
    plane: str = "coronal"
    crosshair: Triple = (0.0, 0.0, 0.0)
    anchor: Triple = (0.0, 0.0, 0.0)
    tilt: Triple = (0.0, 0.0, 0.0)
    slab: float = 0.0
    apex: Triple | None = None
    mitral: Triple | None = None
    new_apex: Triple | None = None
    exact_marks: bool = False
    handles: bool = False
    held: Handle | None = None
    comparison: Comparison = "side by side"
    pair: tuple[str, str] | None = None
    flicker_turn: int = 0
    alone: bool = False
    window: tuple[float, float] = (0.0, 1.0)
    respiratory: int = 0
    cardiac: int = 0
    playing: bool = True
    cycle: Cycle = "heartbeat"
    rate: int = 0
    tool: Tool = "crosshair"
    line: tuple[Triple, Triple] | None = None
    measurements: tuple[Measurement, ...] = ()
    drawing: Measurement | None = None
    contours: bool = True
    outline: tuple[Triple, ...] = ()
    annotations: bool = True
    names: bool = True
    blinded: bool = False
    technical: bool = False

    @property
    def landmarks(self) -> Landmarks | None:
        """The apex and the mitral valve, once both are marked."""
        return (self.apex, self.mitral) if self.apex and self.mitral else None

    @property
    def marks(self) -> frozenset[Mark]:
        """The user's work in this view, which closing must not lose."""
        return frozenset([*self.measurements, *filter(None, [self.landmarks])])


@dataclass(frozen=True)
class Viewport:
    """What a panel shows, in mm down and to the right: its middle from the anchor, and its size."""

    offset: tuple[float, float]
    size: tuple[float, float]


@dataclass(frozen=True)
class Label:
    """What an image is.

    Attributes:
        caption: Its method, and its run among several. Never a file's name.
        parameters: Those that are its own, or in which the runs on screen differ.
        score: Its held-out misfit, for the screen alone.
    """

    caption: str
    parameters: str = ""
    score: str = ""


@dataclass(frozen=True)
class Source:
    """An image that can be shown."""

    label: Label
    cine: Cine

    @property
    def caption(self) -> str:
        """The label's."""
        return self.label.caption


@dataclass(frozen=True)
class Panel:
    """One cell of the grid: a source, less another for a difference, in a plane."""

    key: str
    plane_name: str
    minus: str | None = None


def facing_the_axis(landmarks: Landmarks) -> dict[str, Any]:
    """The changes to a `View` that show the three cardiac planes through the ventricle's middle."""
    middle = triple(np.mean(landmarks, axis=0))
    planes = {"plane": CARDIAC_PLANES[0], "layout": "three planes", "tilt": View.tilt}
    return {**planes, "crosshair": middle, "anchor": middle}


# Building one takes far longer than using it.
_adapter = cache(TypeAdapter)


def saved_view(stored: Mapping[str, Any]) -> tuple[View | None, Viewport | None]:
    """The view and the zoom in `Result.view`; nothing if it has none that makes sense."""
    try:
        view = _adapter(View).validate_python(stored.get("screen"))
        zoom = _adapter(Viewport | None).validate_python(stored.get("zoom"))
    except ValidationError:
        return None, None
    known_plane = view.plane in STANDARD_PLANES or (view.plane in MARKED_PLANES and view.landmarks)
    if not known_plane or not view.window[0] < view.window[1] or (zoom and min(zoom.size) <= 0):
        return None, None
    return view, zoom
