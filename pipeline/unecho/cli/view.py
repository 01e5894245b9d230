"""`unecho view`."""

import os
import signal
import socket
import sys
import threading
from typing import Annotated

import typer

from unecho.cli.common import SetOption, log


def view(
    paths: Annotated[list[str], typer.Argument(metavar="FILE_OR_FLOW...")],
    settings: SetOption = None,
    velocity: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Velocities to flatten and stack a file's gathers with."),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="NUMBER", help="0 takes any free port.")
    ] = 0,
    browser: Annotated[
        bool, typer.Option(help="Open the link in a browser, if this machine has a screen.")
    ] = True,
    run_code: Annotated[
        bool, typer.Option("--run-code", help="Run the functions that `apply` steps name.")
    ] = False,
) -> None:
    """Look at any section or gather in a browser, and try other parameters and picks.

    Name a workflow file, one of its outputs, the trials of `unecho test --stack`, or any cubes,
    SEG-Y or SU files, which are compared in order. The link is printed, and the viewer runs until
    Ctrl-C. No output is changed.
    """
    from threadpoolctl import threadpool_limits

    from unecho.viewer.page_files import start_figures

    start_figures()
    from unecho.runner.overrides import parse_settings
    from unecho.viewer.view import view as start

    overrides = parse_settings(settings or ())
    viewer = start(*paths, overrides=overrides, velocity=velocity, run_code=run_code, port=port)
    with viewer, threadpool_limits(1):
        stopped = _stop_on_signals()
        print(viewer.url, flush=True)
        log.info("Open the link above. Ctrl-C stops the viewer.")
        if "SSH_CONNECTION" in os.environ:
            tunnel = f"ssh -N -L {viewer.port}:127.0.0.1:{viewer.port} {socket.gethostname()}"
            log.info("To reach it from your own machine, run this there first: %s", tunnel)
        elif browser and _has_screen():
            import webbrowser

            threading.Thread(target=webbrowser.open, args=[viewer.launcher()], daemon=True).start()
        stopped.wait()


def _stop_on_signals() -> threading.Event:
    """A signal is the viewer's ordinary end. A second one does not wait for work under way."""
    stopped = threading.Event()

    def stop(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        stopped.set()

    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)
    return stopped


def _has_screen() -> bool:
    return sys.platform != "linux" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys())
