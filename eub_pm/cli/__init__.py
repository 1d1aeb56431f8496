"""The `eub-pm` command. Heavy imports wait until the input has been checked."""

from __future__ import annotations

import atexit
import gc
from typing import Annotated

import typer

from eub_pm._util.version import __version__
from eub_pm.cli import compare, fit, prepare, report, study, units
from eub_pm.cli.console import reporting
from eub_pm.cli.groups import expanded
from eub_pm.cli.repeats import StrictCommand

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_COMMANDS = (
    fit.fit,
    report.report,
    units.units,
    compare.compare,
    prepare.expected,
    study.study,
)
for _command in _COMMANDS:
    app.command(cls=StrictCommand)(reporting(expanded(_command)))
app.command("area-table", cls=StrictCommand)(reporting(expanded(prepare.aggregate)))
# Its first name, which scripts may still use.
app.command("aggregate", cls=StrictCommand, hidden=True)(reporting(expanded(prepare.aggregate)))


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"eub-pm {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Small area estimation with uncertain random effects."""


def main() -> None:
    """Run the command line."""
    # Imports make a great many objects that live to the end. Scanning them for cycles, as they
    # are made and again at exit, is a fifth of a short run.
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)
    app(prog_name="eub-pm")
