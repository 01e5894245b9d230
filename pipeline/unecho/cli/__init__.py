"""The `unecho` command. Its modules import the rest of the package only once a command runs."""

import atexit
import gc
import logging
import os
import sys
from typing import Annotated

import typer

from unecho.cli import demo, files, report, run, start, steps, synth, velocity, verify, view
from unecho.cli.common import log_to_stderr, stop_on_signals
from unecho.cli.plain_help import use_plain_help
from unecho.core.errors import UnechoError
from unecho.core.version import __version__

app = typer.Typer(
    help="SRME and Radon demultiple for whole seismic surveys. New here? Try `unecho demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for command in (
    demo.demo,
    start.examples,
    start.init,
    run.run,
    run.kept,
    steps.steps,
    run.schema,
    files.info,
    files.ingest,
    files.export,
    verify.verify,
    synth.synth,
    view.view,
    report.report,
    report.test,
):
    app.command()(command)
app.add_typer(velocity.app, name="velocity")
use_plain_help(app)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"unecho {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the release."),
    ] = False,
) -> None:
    pass


def _hurry(words: list[str]) -> None:
    """Shorten the start and the end of a process that is this command and nothing else."""
    gc.set_threshold(50_000)  # Imports make many objects, and almost no garbage.
    atexit.register(gc.freeze)
    if words[:1] in (["run"], ["ingest"], ["export"], ["demo"]) and "--help" not in words:
        from unecho.runner.clusters.environment import WORKFLOW_VARIABLE
        from unecho.runner.clusters.forkserver import start_forkserver

        files = (
            word for word in words if word.endswith((".yaml", ".yml")) and os.path.isfile(word)
        )
        if words[0] != "demo":
            os.environ[WORKFLOW_VARIABLE] = next(files, "") if words[0] == "run" else os.devnull
        start_forkserver()


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit with the status that its outcome calls for."""
    log = logging.getLogger("unecho")
    if arguments is None:
        _hurry(sys.argv[1:])
    with log_to_stderr(), stop_on_signals():
        try:
            app(arguments, prog_name="unecho")
        except UnechoError as error:
            for line in str(error).splitlines():
                log.error("%s", line)
            sys.exit(error.exit_status)
