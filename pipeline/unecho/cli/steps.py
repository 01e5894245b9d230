"""`unecho steps`."""

from typing import Annotated

import typer


def steps(
    name: Annotated[
        str | None, typer.Argument(help="A step, or a section such as `input`.")
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Print each description whole, not its first sentence.")
    ] = False,
) -> None:
    """List the steps, or the keys of one."""
    from unecho.commands.schema import steps_text

    print(steps_text(name, full))
