"""`unecho synth`."""

from typing import Annotated

import typer


def synth(
    recipe: Annotated[str, typer.Argument(metavar="MODEL.yaml")],
    output: Annotated[
        str, typer.Argument(metavar="OUT.sgy", help="A folder, for a recipe with `boat`.")
    ],
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Override a recipe key. May be repeated."),
    ] = None,
    primaries: Annotated[bool, typer.Option(help="Write OUT_primaries.sgy too.")] = True,
    sample_format: Annotated[str, typer.Option(metavar="ieee|ibm", help="Kind of float.")] = "ieee",
    force: Annotated[bool, typer.Option("--force", help="Replace whatever is there.")] = False,
) -> None:
    """Model a survey, with its primaries and true velocities beside it.

    `unecho examples datasets` lists recipes to start from.
    """
    from unecho.commands.synth import synthesise
    from unecho.formats.document import Document, load_document
    from unecho.formats.segy import ExportOptions
    from unecho.runner.overrides import parse_settings, with_values

    document = with_values(load_document(recipe, "recipe"), parse_settings(settings or ()))
    options = Document({"sample_format": sample_format}, "command line").validate(ExportOptions)
    synthesise(document, output, options, primaries=primaries, force=force)
