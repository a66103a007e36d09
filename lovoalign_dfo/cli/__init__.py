"""The command line: a thin file per command, none of which imports a heavy module at load."""

from collections.abc import Sequence

import typer

from lovoalign_dfo.cli.commands import align, batch, cluster, compare, db, fit, multiple, search
from lovoalign_dfo.cli.commands.compile import compile_kernels
from lovoalign_dfo.cli.runtime import PROGRAM, run
from lovoalign_dfo.common.process_tuning import skip_last_collection, tune_process
from lovoalign_dfo.version import __version__

# Plain help: drawing it with Rich would double the time that it takes.
app = typer.Typer(
    name=PROGRAM,
    add_completion=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command(context_settings={"allow_extra_args": True})(align.align)  # It words its own refusal.
app.command()(batch.batch)
app.command()(compare.compare)
app.command()(multiple.multiple)
app.command()(cluster.cluster)
app.add_typer(db.app, name="db")
app.command()(search.search)
app.command(context_settings={"allow_extra_args": True})(fit.fit)  # It words its own refusal.
app.command("compile")(compile_kernels)


def _print_version(asked: bool) -> None:
    if asked:
        print(PROGRAM, __version__)
        raise typer.Exit


@app.callback(invoke_without_command=True)
def _overview(
    context: typer.Context,
    version: bool = typer.Option(
        False, "--version", callback=_print_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Align, compare and search protein and nucleic acid structures."""
    if context.invoked_subcommand is None:
        typer.echo(context.get_help(), err=True)
        raise typer.Exit(2)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, by default that of the process, and return its exit status."""
    if arguments is not None:
        return run(app, arguments)
    tune_process()
    status = run(app, None)
    skip_last_collection()
    return status
