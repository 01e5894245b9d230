"""`unecho run`, `unecho kept` and `unecho schema`."""

from typing import TYPE_CHECKING, Annotated

import typer

from unecho.cli.common import ForceOption, JsonOption, SetOption, WorkersOption, run_document
from unecho.core.errors import InputError, UnechoError

if TYPE_CHECKING:
    from unecho.formats.document import Document


def run(
    workflow: Annotated[str, typer.Argument(metavar="FLOW.yaml")],
    strays: Annotated[list[str] | None, typer.Argument(metavar="", hidden=True)] = None,
    settings: SetOption = None,
    cluster: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="A file (see `unecho examples cluster`), or tcp://HOST:PORT."
        ),
    ] = None,
    workers: WorkersOption = None,
    each: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN",
            help="Run once for each file that matches, with its stem for {name}. Quote the "
            "pattern. May be repeated.",
        ),
    ] = None,
    settle: Annotated[
        float | None,
        typer.Option(
            min=0,
            max=86400,
            metavar="SECONDS",
            help="With --each, how long a file must be unchanged to count as copied; 10 when left "
            "out. With 0, every file is taken as it is.",
        ),
    ] = None,
    force: ForceOption = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Give the plan, and write nothing.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Run a workflow, or resume it."""
    if strays:
        raise InputError(
            f"{strays[0]}: run takes one workflow file. For many lines, give a pattern in quotes, "
            "as in --each 'incoming/*.sgy'."
        )
    if settle is not None and not each:
        raise InputError("--settle goes with --each. Remove it.")
    try:
        document = _document(workflow, cluster, settings, workers, for_each=bool(each))
    except UnechoError as error:
        if as_json:
            _print_refusal(workflow, error, for_each=bool(each))
        raise
    if each:
        _run_each(document, each, settle, force=force, dry_run=dry_run, as_json=as_json)
    else:
        run_document(document, force=force, dry_run=dry_run, as_json=as_json)


def _document(
    workflow: str,
    cluster: str | None,
    settings: list[str] | None,
    workers: int | None,
    *,
    for_each: bool,
) -> "Document":
    """The workflow, with what the command line changes in it."""
    from unecho.core.options import resolve_path
    from unecho.formats.document import load_document
    from unecho.runner.overrides import parse_settings, with_overrides
    from unecho.runner.placeholders import refuse_unfilled

    document = load_document(workflow, "workflow file")
    if cluster is not None:
        document = with_overrides(document, {"cluster": resolve_path(cluster)}, "--cluster")
    overrides = parse_settings(settings or ())
    overrides |= {} if workers is None else {"cluster.workers": workers}
    document = with_overrides(document, overrides)
    if not for_each:
        refuse_unfilled(document)
    return document


def _print_refusal(workflow: str, error: UnechoError, *, for_each: bool) -> None:
    """Whoever asked for a record gets one, also of a workflow that cannot be read."""
    from unecho.commands.each import LinesRecord
    from unecho.formats.storage import json_text
    from unecho.runner.record import Record

    record = Record(workflow)
    record.fail(error)
    print(json_text((LinesRecord(record) if for_each else record).as_json()))


def _run_each(
    document: "Document",
    patterns: list[str],
    settle: float | None,
    *,
    force: bool,
    dry_run: bool,
    as_json: bool,
) -> None:
    from unecho.commands.each import LinesRecord, run_each
    from unecho.formats.storage import json_text
    from unecho.runner.record import Record

    batch = LinesRecord(Record(document.source))
    try:
        run_each(document, patterns, batch, settle=settle, force=force, dry_run=dry_run)
    finally:
        if as_json:
            print(json_text(batch.as_json()))
    raise typer.Exit(batch.exit_status)


def kept(
    place: Annotated[str, typer.Argument(metavar="FLOW.yaml|FOLDER")],
    clear: Annotated[bool, typer.Option("--clear", help="Remove them. Outputs stay.")] = False,
    settings: SetOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the list as JSON.")] = False,
) -> None:
    """List or clear the results that runs have kept for reuse.

    Give a workflow file, or the folder of its outputs.
    """
    from unecho.commands.kept import as_text, folder_of, kept_in
    from unecho.formats.storage import json_text

    is_workflow = place.lower().endswith((".yaml", ".yml"))
    named = _document(place, None, settings, None, for_each=False) if is_workflow else place
    found = kept_in(folder_of(named), clear)
    print(json_text(found) if as_json else as_text(found))


def schema(
    markdown: Annotated[
        bool, typer.Option("--markdown", help="Print the reference page instead.")
    ] = False,
) -> None:
    """Print the JSON schema of workflow files, for an editor."""
    from unecho.commands.schema import reference_page
    from unecho.formats.storage import json_text
    from unecho.runner.reference import workflow_schema

    print(reference_page() if markdown else json_text(workflow_schema()))
