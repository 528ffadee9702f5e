"""The option for a picture that Matplotlib will write."""

from __future__ import annotations

from pathlib import Path

import click


def check_picture(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """Refuse an unknown format before the work starts."""
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise click.BadParameter(f"end '{path}' with .png, .svg or .pdf")
    return path
