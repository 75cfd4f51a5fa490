"""The entry point: finds a subcommand, and turns errors into one line and an exit code."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import click

from ..container.system import is_broken_pipe
from ..model.errors import EphemerisError, ToleranceError

CHECK_FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


class _Commands(click.Group):
    """Each module of `commands/` defines `command`, and is imported only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return sorted(path.stem for path in Path(__file__).with_name("commands").glob("[a-z]*.py"))

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in self.list_commands(ctx):
            return None
        return import_module(f"{__package__}.commands.{name}").command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="compact-ephem")
def _program() -> None:
    """Compile ephemerides to a tolerance, and evaluate them."""


def _fail(message: str, code: int) -> int:
    click.echo(f"compact-ephem: {' '.join(message.split())}", err=True)
    return code


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    _fail(f"warning: {message}", 0)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the program, and return its exit status. `arguments` default to the command line's."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors in ("strict", "surrogateescape"):
        sys.stdout.reconfigure(errors="backslashreplace")  # for a name that the terminal cannot show
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("ignore", DeprecationWarning)  # of other libraries, and no user's business
        return _run(arguments)


def _run(arguments: Sequence[str] | None) -> int:
    try:
        return _program.main(arguments, "compact-ephem", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return BAD_INPUT
    except click.ClickException as error:
        return _fail(error.format_message(), BAD_INPUT)
    except click.Abort:
        return _fail("interrupted", INTERRUPTED)
    except ToleranceError as error:
        return _fail(str(error), CHECK_FAILED)
    except EphemerisError as error:
        return _fail(str(error), BAD_INPUT)
    except OSError as error:
        if is_broken_pipe(error):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), BAD_INPUT)
