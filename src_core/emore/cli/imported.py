"""What commands say about images that another program made."""

from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from emore.data.result import Result


def warn_of_import(result: "Result") -> None:
    """Print what was adjusted in imported images. A reconstruction's warnings came as it ran."""
    if result.params is None:
        for warning in result.warnings:
            typer.echo(f"Warning: {warning}", err=True)
