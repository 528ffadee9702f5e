"""The entry point: finds the command, and turns the user's mistakes into a line and exit status 2."""

from __future__ import annotations

import importlib
import logging
import signal
import sys
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import NoReturn

import click
from tqdm import tqdm

from fpf_attitude.errors import InputError

COMMANDS = ("demo", "replay", "evaluate", "play", "simulate", "study", "check", "calibrate", "compile")
_NEEDS_LESS = "use a shorter recording, or --jobs 1 where the command has it"


class _Commands(click.Group):
    """Imports a command only when it is asked for, so that none waits for another's libraries."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Each command's whole first line, which click would cut short."""
        rows = [(name, _command(name).get_short_help_str(200)) for name in COMMANDS]
        with formatter.section("Commands"):
            formatter.write_dl(rows)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _command(cmd_name) if cmd_name in COMMANDS else None


def _command(name: str) -> click.Command:
    return importlib.import_module(f"fpf_attitude.cli.{name}").command


@click.group(
    cls=_Commands, invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]}
)
@click.version_option(package_name="fpf_attitude")
@click.pass_context
def _group(context: click.Context) -> None:
    """Estimate attitude from IMU recordings, and score, check or calibrate them."""
    if context.invoked_subcommand is None:
        click.echo(context.get_help())


class _AboveProgressBar(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        label = "note" if record.levelno < logging.WARNING else "warning"
        tqdm.write(f"{label}: {record.getMessage()}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    logger, handler = logging.getLogger("fpf_attitude"), _AboveProgressBar()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    # Leave by an exception, so that half-written output is removed.
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        sys.exit(_group.main(arguments, prog_name="fpf-attitude", standalone_mode=False) or 0)
    except click.Abort:
        sys.exit(130)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "fpf-attitude"
        _fail(f"{error.format_message()}\nSee '{command} --help'.")
    except (InputError, click.ClickException) as error:
        _fail(str(error))
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        _fail(f"ran out of memory; {_NEEDS_LESS}")
    except BrokenExecutor:
        _fail(f"a worker process was killed, most likely for lack of memory; {_NEEDS_LESS}")
    finally:
        logger.removeHandler(handler)
        signal.signal(signal.SIGTERM, previous)


def _fail(message: str) -> NoReturn:
    click.echo(f"error: {message}", err=True)
    sys.exit(2)
