"""What a user may say about a raw file in place of its header, declared once."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from emore.utils.errors import InputError

# Beside the overrides, a scan and its result record the SHA-256 of these files under their names.
FILE_KEYS = ("sequence", "trajectory")

_Count = Annotated[int, Field(ge=0)]
_Size = Annotated[int, Field(ge=1, le=8192)]


class Overrides(BaseModel):
    """Values for `read_scan` to use in place of the file's. `None` leaves it to the file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    tr_ms: Annotated[float, Field(ge=0.2, le=100_000)] | None = Field(
        None, title="TR, ms", description="Time from one excitation to the next, in ms."
    )
    matrix: tuple[_Size, _Size, _Size] | None = Field(
        None,
        title="Matrix",
        description="The encoded grid along x, y and z, with oversampling. For a radial scan, "
        "the image grid: the voxels keep their size.",
    )
    segments: Annotated[int, Field(ge=2, le=1024)] | None = Field(
        None,
        title="Segments",
        description="Spokes per interleave, to compute a spiral phyllotaxis trajectory.",
    )
    discard: tuple[_Count, _Count] | None = Field(
        None,
        title="Samples to discard",
        description="How many measured samples to drop at the start and the end of each readout.",
    )
    set: _Count | Literal["all"] | None = Field(
        None,
        title="Set",
        description="The set (such as a flow encoding) to use, from 0; 'all' merges them.",
    )
    echo: _Count | None = Field(None, title="Echo", description="The echo to use, from 0.")
    slice: _Count | None = Field(
        None, title="Slice or slab", description="The slice or slab to use, from 0."
    )
    reverse: Literal["odd", "even"] | None = Field(
        None,
        title="Reverse lines",
        description="Turn the odd or the even readouts round, as unlabelled EPI needs.",
    )

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise InputError(_explain(error.errors()[0], values)) from None

    def given(self) -> dict[str, Any]:
        """The values that are not left to the file."""
        return self.model_dump(exclude_none=True)


def stored_overrides(stored: Mapping[str, Any]) -> dict[str, Any]:
    """`Scan.overrides` from their JSON form."""
    return {
        name: tuple(value) if isinstance(value, list) else value for name, value in stored.items()
    }


def check_same_overrides(now: Mapping[str, Any], then: Mapping[str, Any]) -> None:
    """Refuse to continue or repeat a run on a scan that is read in another way."""
    differing = sorted(name for name in {*now, *then} if now.get(name) != then.get(name))
    if differing:
        flags = ", ".join("--" + name.replace("_", "-") for name in differing)
        raise InputError(f"that run read the scan with another {flags}. Give the same as then.")


def _explain(problem: Mapping[str, Any], values: Mapping[str, Any]) -> str:
    name = problem["loc"][0]
    if name not in Overrides.model_fields:
        return f"There is no override {name!r}. There are: {', '.join(Overrides.model_fields)}."
    rule = problem["msg"].replace("Input should", "it should", 1)
    if problem["type"] in ("missing", "tuple_type"):
        rule = "it has too few numbers"
    return f"{name} is {values[name]!r}: {rule}. {Overrides.model_fields[name].description}"
