"""The `bsscli` program: its commands, and how their errors become exit codes."""

import inspect
import signal
import sys
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from bsscli import __version__
from bsscli.cli import algorithms, compare, debleed, evaluate, live, separate, simulate
from bsscli.cli.console import FAILED, INTERRUPTED, WRONG_USAGE, print_error
from bsscli.cli.spreading import CautiousSpreadingCommand, SpreadingCommand
from bsscli.errors import BsscliError, OptionError
from bsscli.startup import command_line, tune_process

HELP_FLAGS = ["-h", "--help"]

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="rich",
    context_settings={"help_option_names": HELP_FLAGS},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bsscli {__version__}")
        raise typer.Exit


@app.callback()
def bsscli(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Separate a recording into one stem per source, or remove the bleed between its tracks."""


def _register(
    command: Callable[..., None], examples: str, parser: type[TyperCommand] = TyperCommand
) -> None:
    @wraps(command)
    def guarded(**arguments: Any) -> None:
        try:
            command(**arguments)
        except BsscliError as error:
            print_error(str(error))
            raise typer.Exit(WRONG_USAGE if isinstance(error, OptionError) else FAILED) from None
        except BrokenPipeError:
            raise  # as after `| head`: Typer exits quietly
        except OSError as error:  # such as a full disk under `> results.json`
            print_error(str(error))
            sys.stdout = None  # or Python fails to flush it again on leaving, with a traceback
            raise typer.Exit(FAILED) from None
        except KeyboardInterrupt:
            print_error("Interrupted.")
            raise typer.Exit(INTERRUPTED) from None

    app.command(epilog=examples, cls=parser)(guarded)


_register(separate.separate, separate.EXAMPLES, CautiousSpreadingCommand)
_register(debleed.debleed, debleed.EXAMPLES)
_register(live.live, live.EXAMPLES)
_register(evaluate.evaluate, evaluate.EXAMPLES, SpreadingCommand)
_register(compare.compare, compare.EXAMPLES, CautiousSpreadingCommand)
_register(simulate.simulate, simulate.EXAMPLES, SpreadingCommand)
_register(algorithms.algorithms, algorithms.EXAMPLES)


def _tidy_help(command: Any) -> None:
    """Let paragraphs flow to the terminal's width, and show no value after a flag without one."""
    paragraphs = inspect.cleandoc(command.help or "").split("\n\n")
    command.help = "\n\n".join(paragraph.replace("\n", " ") for paragraph in paragraphs)
    for parameter in command.get_params(typer.Context(command, help_option_names=HELP_FLAGS)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for subcommand in getattr(command, "commands", {}).values():
        _tidy_help(subcommand)


def main() -> None:
    tune_process()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # or a character could crash an ASCII-only terminal
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that we tidy up
    program = typer.main.get_command(app)
    _tidy_help(program)
    program(command_line(), prog_name="bsscli")
