"""The command line. Commands import the library only when they run, so --help is quick."""

import logging
import sys
import warnings
from typing import Any

import typer

from recsys_dpmcpm import __version__
from recsys_dpmcpm.cli import classes, data, lists, models, studies
from recsys_dpmcpm.cli.progress import announce_compiling
from recsys_dpmcpm.cli.support import capture_reader_log
from recsys_dpmcpm.errors import InputError

app = typer.Typer(
    help="Classes of users, fair benchmarks and the DPMCPM paper's studies, for rating matrices.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(studies.demo, classes.classes, classes.assign, studies.benchmark),
    *(studies.reproduce, studies.heatmap),
    *(models.fit, models.predict, lists.recommend, lists.similar, models.impute),
):
    app.command()(command)
app.add_typer(data.app, name="data")


def _show_version(requested: bool) -> None:
    if requested:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, help="Show the version."
    ),
) -> None:
    pass


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def _show_assumptions(record: logging.LogRecord) -> None:
    if record.levelno >= logging.INFO:
        print(f"Note: {record.getMessage()}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Bad input is reported as one message, without a traceback."""
    if hasattr(sys.stdout, "reconfigure"):  # a title may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    announce_compiling()
    with warnings.catch_warnings(), capture_reader_log(_show_assumptions):
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="recsys-dpmcpm")
        except (InputError, OSError) as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(1)
        except MemoryError:
            print(
                "Error: out of memory. Take a subset of the data, or use fewer --jobs.",
                file=sys.stderr,
            )
            sys.exit(1)
