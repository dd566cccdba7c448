"""Which workspace is in use, and which panels each one shows. No Qt."""

from contextlib import suppress
from pathlib import Path
from typing import Literal

from platformdirs import user_config_path
from psygnal import Signal
from pydantic import BaseModel, PositiveInt, TypeAdapter

from emore import InputError
from emore.io.atomic import atomic_file

Workspace = Literal["Review", "Tune", "Function"]
# The panels that the user can show or hide. Tune and Function also have one of their own.
Panel = Literal["History", "Profiles", "Breathing"]


class Layout(BaseModel):
    """How the user left one workspace.

    Attributes:
        panels: Those that are shown.
        sizes: In pixels, by the panel's name: its width, or its height below the images.
    """

    panels: set[Panel] = set()
    sizes: dict[str, PositiveInt] = {}


_STORED = TypeAdapter(dict[Workspace, Layout])


class Workspaces:
    """Each workspace is remembered, also from one start to the next."""

    # Before a workspace or a panel changes, and after it.
    changing = Signal()
    changed = Signal()

    def __init__(self) -> None:
        self.current: Workspace = "Review"
        self.layouts = usual_layouts()
        # A missing or damaged file costs only the arrangement of the panels.
        with suppress(OSError, ValueError):
            self.layouts |= _STORED.validate_json(_path().read_bytes())

    @property
    def layout(self) -> Layout:
        """The current workspace's."""
        return self.layouts[self.current]

    def enter(self, workspace: Workspace) -> None:
        """Go to a workspace."""
        self.changing.emit()
        self.current = workspace
        self.changed.emit()

    def show(self, panel: Panel, shown: bool) -> None:
        """Show or hide a panel in the current workspace."""
        self.changing.emit()
        self.layout.panels = self.layout.panels | {panel} if shown else self.layout.panels - {panel}
        self.changed.emit()

    def store(self) -> None:
        """Keep the layouts for the next start, if the user's settings can be written."""
        self.changing.emit()
        with suppress(OSError, InputError):
            _path().parent.mkdir(parents=True, exist_ok=True)
            with atomic_file(_path(), overwrite=True) as partial:
                partial.write_bytes(_STORED.dump_json(self.layouts))


def usual_layouts() -> dict[Workspace, Layout]:
    """Those of a first start."""
    return {
        "Review": Layout(),
        "Tune": Layout(panels={"Profiles", "Breathing"}),
        "Function": Layout(),
    }


def _path() -> Path:
    return user_config_path("emore-napari") / "workspaces.json"
