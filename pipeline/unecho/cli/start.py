"""`unecho init` and `unecho examples`."""

import shlex
from typing import Annotated

import typer

from unecho.cli.common import log
from unecho.cli.files import GatherOption, ReadOption, hinting, input_keys, qualified


def init(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="One survey's files or folder, or a cube."),
    ],
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FLOW.yaml", help="The workflow to write.")
    ] = "flow.yaml",
    velocity: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Stacking velocities; picked from the data if left out."),
    ] = None,
    gather: GatherOption = None,
    settings: ReadOption = None,
) -> None:
    """Write a first workflow for a survey, from what is found in it.

    Comments in the workflow say what was found and what to try next. No file is ever replaced.
    """
    from unecho.commands.first_workflow import write_first_workflow
    from unecho.formats.document import Document
    from unecho.runner.overrides import parse_settings, with_values

    document = Document({"input": input_keys(paths, gather)}, "command line")
    document = with_values(document, parse_settings(qualified(settings, "input", ("input",))))
    with hinting():
        summary = write_first_workflow(document, output, velocity)
    log.info("%s", summary)
    log.info("Wrote %s. Read it, and then: unecho run %s", output, shlex.quote(output))


def examples(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="NAME", help="Files or folders of the list; all if left out."),
    ] = None,
    folder: Annotated[
        str | None, typer.Option("--copy", metavar="DIR", help="Copy them into this folder.")
    ] = None,
) -> None:
    """List or copy the example workflows, recipes and cluster files.

    `unecho examples --copy .` makes the folders workflows, datasets and cluster that the manual
    speaks of. No file is ever replaced.
    """
    from unecho.commands.examples import choose_examples, copy_examples, listing
    from unecho.core.options import resolve_path

    files = choose_examples(names or ())
    if folder is None:
        typer.echo(f"{listing(files)}\n\nTo copy them here: unecho examples --copy . [NAME]...")
    else:
        copy_examples(files, resolve_path(folder))
