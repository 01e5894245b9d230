"""`unecho info`, `unecho ingest` and `unecho export`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from unecho.cli.common import ForceOption, JsonOption, WorkersOption, run_document
from unecho.core.errors import InputError

_SET_HINT = "On this command line, give each input key as --set input.KEY=VALUE."

GatherOption = Annotated[
    str | None,
    typer.Option(metavar="cdp|shot|receiver|inline,crossline", help="Inferred when left out."),
]
ReadOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="input.KEY=VALUE",
        help="Override what is detected, as in --set input.keys.cdp=181. May be repeated. Keys: "
        "format, byte_order, sample_byte_order, sample_format, samples, sample_interval_ms, "
        "delay_ms, lag_times, domain, unit, keys, offsets, offset_scalar, binning, "
        "coordinate_scalar, coordinate_units, stacked, auxiliary, component, reverse_polarity, "
        "trace_weights, salvage, nan_samples, check_keys, check_files, text_encoding, "
        "extended_text_headers, extra_trace_headers, navigation, channels.",
    ),
]


def info(
    paths: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="One survey's files or folder, or a cube."),
    ],
    gather: GatherOption = None,
    settings: ReadOption = None,
) -> None:
    """Tell what SEG-Y, SU or a cube holds, and what looks wrong."""
    from unecho.commands.survey_folder import with_folders
    from unecho.formats.description import describe
    from unecho.formats.document import Document
    from unecho.formats.source import InputOptions
    from unecho.runner.overrides import parse_settings, with_values

    document = Document({"input": input_keys(paths, gather)}, "command line")
    document = with_values(document, parse_settings(qualified(settings, "input", ("input",))))
    with hinting():
        description = describe(
            document.validate(InputOptions, ("input",), with_folders(document.data["input"]))
        )
    problems = description.sections["What looks wrong"]
    if any("input." in problem for problem in problems):
        problems.append(_SET_HINT)
    typer.echo(description.text())
    if description.damage:
        raise InputError(description.damage)


def ingest(
    paths: Annotated[
        list[str], typer.Argument(metavar="IN...", help="SEG-Y or SU files, in any trace order.")
    ],
    output: Annotated[str, typer.Argument(metavar="OUT.zarr", help="The cube to write.")],
    gather: GatherOption = None,
    settings: ReadOption = None,
    workers: WorkersOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Sort SEG-Y or SU into a cube of whole gathers."""
    # Otherwise `unecho ingest *.sgy` would take the last input for the output.
    if not output.rstrip("/").lower().endswith(".zarr"):
        raise InputError(f"{output}: the last argument is the cube to write. End it with .zarr.")
    document = {"input": input_keys(paths, gather), "steps": [{"write": output}]}
    with hinting():
        settings = qualified(settings, "input")
        run_document(document, settings, workers=workers, force=force, as_json=as_json)


def export(
    path: Annotated[str, typer.Argument(metavar="IN.zarr", help="A cube; or SEG-Y or SU.")],
    output: Annotated[str, typer.Argument(metavar="OUT.sgy", help="Or OUT.su.")],
    sample_format: Annotated[
        str | None, typer.Option(metavar="ieee|ibm", help="Kind of float; ieee when left out.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="write.KEY=VALUE",
            help="Set a key of the output, as in --set write.byte_order=little. May be repeated. "
            "Keys: byte_order, text_encoding, fill_bins, keep_headers.",
        ),
    ] = None,
    workers: WorkersOption = None,
    force: ForceOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a cube as SEG-Y or SU."""
    if output.rstrip("/").lower().endswith(".zarr"):
        raise InputError(
            f"{output}: export writes SEG-Y or SU. End the name with .sgy or .su, or make a cube "
            "with `unecho ingest`."
        )
    write = {"path": output} | ({"sample_format": sample_format} if sample_format else {})
    document = {"input": {"path": path}, "steps": [{"write": write}]}
    with hinting():
        settings = qualified(settings, "write")
        run_document(document, settings, workers=workers, force=force, as_json=as_json)


def input_keys(paths: list[str], gather: str | None) -> dict[str, Any]:
    return {"path": paths} | ({} if gather is None else {"gather": gather})


def qualified(
    settings: Sequence[str] | None,
    default: str,
    roots: Sequence[str] = ("input", "write", "cluster", "block_gathers", "on_failure"),
) -> list[str]:
    """With one input and one output, `salvage=true` is enough for `input.salvage=true`."""
    return [
        text if text.split("=")[0].split(".")[0].strip().lower() in roots else f"{default}.{text}"
        for text in settings or ()
    ]


@contextmanager
def hinting() -> Iterator[None]:
    """Messages name workflow keys, and here there is no workflow file to put them in."""
    try:
        yield
    except InputError as error:
        if " input." not in str(error) or str(error).startswith(("command line", "--set")):
            raise
        raise InputError(f"{error} {_SET_HINT}") from None
