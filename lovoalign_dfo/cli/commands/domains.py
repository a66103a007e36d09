"""`lovoalign-dfo domains`: the structural domains of each chain."""

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import option
from lovoalign_dfo.cli.progress import show_progress


def domains(
    *,
    inputs: list[str] = flags.INPUTS,
    output: str | None = flags.TABLE,
    split: str | None = option(
        "--split DIR", "Write each domain here with all its atoms, as ID.cif."
    ),
    html: str | None = flags.HTML,
    json: bool = flags.JSON,
    computing: flags.Computing,
    reading: flags.Reading,
) -> None:
    """Cut each protein chain into structural domains, and write a row for each.

    Disordered tails, linkers and lone helices are in no domain. A notice names the chains that have
    none. A row's selection, such as A:10-120, may follow the file's name in any command.

    The table is printed unless -o names a file, or --json is printed in its place.

    Input that cannot be read is reported and skipped, and the exit status is then 3.

    Examples:
        lovoalign-dfo domains model.cif --html domains.html
        lovoalign-dfo domains folder/ -o domains.tsv --split parts/
    """
    from lovoalign_dfo.cli.options import read_options, running
    from lovoalign_dfo.domains.api import DomainJob
    from lovoalign_dfo.domains.outputs import DomainTable
    from lovoalign_dfo.domains.page import domains_page
    from lovoalign_dfo.report.plan import Output, OutputPlan
    from lovoalign_dfo.report.superposed import EarlierFiles, SuperposedFolder

    offered = [
        Output("--json", json, DomainTable.json),
        Output("--output", output, is_streamed=True),
        Output("--html", html, domains_page),
    ]
    plan = OutputPlan(offered, inputs)
    read_as = read_options(reading, by_domain=True)
    earlier = EarlierFiles(split)
    with (
        show_progress(prints_rows=plan.stream is None) as display,
        running(display, read_as, computing, plan.files) as run,
    ):
        job = DomainJob(inputs, run)
        folder = None if split is None else SuperposedFolder(split, run)
        table = DomainTable(job, folder, has_page=html is not None, has_json=json)
        table.write(plan.stream)
    plan.write(table)
    plan.print(table)
    earlier.report(run)
    display.finish(table.summary())
