"""The flags that the commands on many structures share."""

from typing import Annotated

import typer

Threads = Annotated[
    int | None,
    typer.Option("--threads", metavar="N", help="How many cores to use. By default, all."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on a Dask cluster: tcp://host:8786, or the scheduler's .json file.",
    ),
]
Table = Annotated[
    str | None,
    typer.Option("-o", "--output", metavar="FILE", help="Write the table here, not to stdout."),
]
Columns = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="NAMES",
        help="The columns after the leading ones: a list, +list to add to the usual ones, or all. "
        "Usual: tm_score_mobile, tm_score_target, rmsd, n_aligned, sequence_identity, "
        "length_mobile, length_target. Others: transform, pairs, aligned_mobile, aligned_target, "
        "score_value, rmsd_refit, n_identical, gdt_ts, gdt_ha, lddt, tm_score_chosen, cut_point, "
        "bodies, chain_mapping.",
    ),
]
