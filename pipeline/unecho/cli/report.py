"""`unecho report` and `unecho test`."""

import os
from typing import Annotated

import typer

from unecho.cli.common import SetOption, log
from unecho.core.errors import InputError

ReplaceOption = Annotated[bool, typer.Option("--force", help="Replace whatever is there.")]
AtOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="GATHER,...",
        help="CDP or shot numbers, or INLINE/CROSSLINE. Left out, three of high fold.",
    ),
]


def report(
    paths: Annotated[list[str], typer.Argument(metavar="IN [AFTER] [OUT.html]")],
    at: AtOption = None,
    settings: SetOption = None,
    force: ReplaceOption = False,
) -> None:
    """Write a page of quality checks.

    IN is a workflow file, one of its outputs or its run record; or any cube, SEG-Y or SU file. Two
    files are compared as before and after. No output is made or changed.
    """
    from unecho.commands.report import report_files, report_workflow, workflow_behind
    from unecho.core.options import resolve_path
    from unecho.formats.document import Document, load_document
    from unecho.formats.source import InputOptions
    from unecho.runner.overrides import parse_settings, with_overrides

    page = resolve_path(paths.pop()) if paths[-1].lower().endswith((".html", ".htm")) else None
    workflows = [path for path in paths if path.lower().endswith((".yaml", ".yml", ".json"))]
    if not 1 <= len(paths) <= (1 if workflows else 2):
        raise InputError(
            "report takes a workflow file, or one or two surveys, and then the page's name, which "
            "ends in .html. For one survey in many files, give a pattern in quotes."
        )
    overrides = parse_settings(settings or ())
    document = None
    if paths[0].lower().endswith((".yaml", ".yml")):
        document = load_document(paths[0], "workflow file")
    elif len(paths) == 1:
        document = workflow_behind(paths[0])
    if document:
        if at:
            chosen = [part for given in at for part in given.split(",")]
            document = with_overrides(document, {"report_gathers": chosen}, "--at")
        page = report_workflow(with_overrides(document, overrides), page, force, paths[0])
    else:
        if stray := next((key for key in overrides if not key.lower().startswith("input.")), None):
            raise InputError(f"--set {stray}: a file is not processed, so only input keys apply.")
        bare = (Document({"input": {"path": path}}, "command line") for path in paths)
        given = (with_overrides(one, overrides) for one in bare)
        sources = [one.validate(InputOptions, ("input",), one.data["input"]) for one in given]
        page = report_files(sources, page, force, at or ())
    log.info("Wrote %s", page)


def test(
    workflow: Annotated[str, typer.Argument(metavar="FLOW.yaml")],
    trial: Annotated[str, typer.Argument(metavar="KEY=VALUE,VALUE,...")],
    output: Annotated[str | None, typer.Argument(metavar="[OUT.png]")] = None,
    at: AtOption = None,
    stack: Annotated[
        bool, typer.Option("--stack", help="Compare stacks, and keep them for `unecho view`.")
    ] = False,
    along: Annotated[
        str | None,
        typer.Option(
            metavar="STRETCH",
            help="With --stack, such as cdp=100:300 or inline=30. Left out, the middle 400 traces.",
        ),
    ] = None,
    settings: SetOption = None,
    force: ReplaceOption = False,
) -> None:
    """Draw a few gathers, or a stack, for several values of one parameter.

    For example: unecho test flow.yaml demultiple.cut_ms=60,110,200
    """
    from unecho.commands.parameter_test import run_trials
    from unecho.core.options import resolve_path
    from unecho.formats.document import load_document
    from unecho.runner.overrides import parse_settings, with_overrides

    document = load_document(workflow, "workflow file")
    document = with_overrides(document, parse_settings(settings or ()))
    path = resolve_path(output or f"{os.path.splitext(workflow)[0]}_test.png")
    run_trials(document, trial, path, at=at or (), stack=stack, along=along, force=force)
    log.info("Wrote %s", path)
