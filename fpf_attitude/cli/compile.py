"""`fpf-attitude compile`"""

from __future__ import annotations

import click

from fpf_attitude.errors import InputError
from fpf_attitude.stream import entry


@click.command("compile")
def command() -> None:
    """Compile the filters now, so that every later run is quick from its start."""
    if not (code := entry.wait_until_compiled(insist=True)).is_compiled:
        raise InputError(f"the filters were not compiled. {code.obstacle}")
    click.echo("The filters are compiled.")
