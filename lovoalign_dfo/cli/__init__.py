"""The command line: a thin file per command, none of which imports a heavy module at load."""

from collections.abc import Sequence

import click

from lovoalign_dfo.cli.commands import (
    align,
    batch,
    cluster,
    compare,
    db,
    domains,
    fit,
    multiple,
    search,
    site,
)
from lovoalign_dfo.cli.commands.compile import compile_kernels
from lovoalign_dfo.cli.flags import command
from lovoalign_dfo.cli.runtime import PROGRAM, run, run_as_process
from lovoalign_dfo.common.process_tuning import skip_last_collection, tune_process
from lovoalign_dfo.version import __version__


@click.group(
    PROGRAM,
    invoke_without_command=True,
    subcommand_metavar="COMMAND [ARGS]...",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message=f"{PROGRAM} %(version)s", help="Show the version.")
@click.pass_context
def app(context: click.Context) -> None:
    """Align, compare and search protein and nucleic acid structures."""
    if context.invoked_subcommand is None:
        click.echo(context.get_help(), err=True)
        raise click.exceptions.Exit(2)


app.add_command(command(align.align, allow_extra_args=True))  # It words its own refusal.
app.add_command(command(batch.batch))
app.add_command(command(compare.compare))
app.add_command(command(multiple.multiple))
app.add_command(command(cluster.cluster))
app.add_command(command(search.search))
app.add_command(command(site.site))
app.add_command(command(domains.domains))
app.add_command(command(fit.fit, allow_extra_args=True))  # It words its own refusal.
app.add_command(command(compile_kernels, "compile"))
app.add_command(
    click.Group(
        "db",
        [command(each) for each in db.COMMANDS],
        no_args_is_help=False,
        help="Parse structures once into a database for batch and search.",
    )
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, by default that of the process, and return its exit status."""
    if arguments is not None:
        return run(app, arguments)
    tune_process()
    status = run_as_process(app)
    skip_last_collection()
    return status
