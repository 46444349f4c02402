"""The `bsscli` program: its commands, and how their errors become exit codes."""

import inspect
import signal
import sys
from collections.abc import Callable, Iterable
from functools import wraps
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from bsscli import __version__
from bsscli.cli.console import FAILED, INTERRUPTED, WRONG_USAGE, print_error
from bsscli.cli.spreading import CautiousSpreadingCommand, SpreadingCommand
from bsscli.errors import BsscliError, OptionError
from bsscli.startup import command_line, tune_process

HELP_FLAGS = ["-h", "--help"]

# Each is a module here, with a function of that name. The class parses its arguments.
COMMANDS = {
    "separate": CautiousSpreadingCommand,
    "debleed": TyperCommand,
    "live": TyperCommand,
    "evaluate": SpreadingCommand,
    "compare": CautiousSpreadingCommand,
    "simulate": SpreadingCommand,
    "algorithms": TyperCommand,
}


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bsscli {__version__}")
        raise typer.Exit


def bsscli(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Separate a recording into one stem per source, or remove the bleed between its tracks."""


def _guarded(command: Callable[..., None]) -> Callable[..., None]:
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

    return guarded


def make_app(commands: Iterable[str] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="rich",
        context_settings={"help_option_names": HELP_FLAGS},
    )
    app.callback()(bsscli)
    for name in commands:
        module = import_module(f"bsscli.cli.{name}")
        app.command(epilog=module.EXAMPLES, cls=COMMANDS[name])(_guarded(getattr(module, name)))
    return app


def _tidy_help(command: Any) -> None:
    """Let paragraphs flow to the terminal's width, and show no value after a flag without one."""
    paragraphs = inspect.cleandoc(command.help or "").split("\n\n")
    command.help = "\n\n".join(paragraph.replace("\n", " ") for paragraph in paragraphs)
    for parameter in command.get_params(typer.Context(command, help_option_names=HELP_FLAGS)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for subcommand in getattr(command, "commands", {}).values():
        _tidy_help(subcommand)


def __getattr__(name: str) -> typer.Typer:
    """`app` has all the commands."""
    if name != "app":
        raise AttributeError(name)
    return make_app()


def main() -> None:
    tune_process()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # or a character could crash an ASCII-only terminal
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that we tidy up
    words = command_line()
    named = [word for word in words[:1] if word in COMMANDS]  # the others would slow its start
    program = typer.main.get_command(make_app(named or COMMANDS))
    _tidy_help(program)
    program(words, prog_name="bsscli")
