"""Help pages that show the everyday options first, and the rest under headings."""

from typing import Any

from typer.core import TyperCommand

# An option names its section as its `rich_help_panel`. Those that name none are everyday ones.
RUN = "Running"
READING = "Reading the file"
GATING = "Gating"
PREPARATION = "Preparation"
CORRECTIONS = "Corrections"
METHOD = "Method"
SOLVER = "Solver"
_ORDER = ("Options", RUN, READING, GATING, PREPARATION, CORRECTIONS, METHOD, SOLVER)


class SectionedCommand(TyperCommand):
    """Prints the sections as plain text. Typer would do so only in Rich's boxes, which are slow."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", *_ORDER)}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if record is None:
                continue
            if parameter.param_type_name == "argument":
                sections["Arguments"].append(record)
            else:
                sections[getattr(parameter, "rich_help_panel", None) or "Options"].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
