"""`lovoalign-dfo multiple`: a whole family in one alignment and one frame."""

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import option
from lovoalign_dfo.cli.progress import show_progress
from lovoalign_dfo.common.text import ascii_names, counted


def multiple(
    *,
    inputs: list[str] = flags.INPUTS,
    output: str | None = option(
        "-o --output FILE", "Write the alignment here, not to stdout: .fasta .aln .sto .a3m."
    ),
    tree: str | None = option("--tree FILE", "Write the tree, in Newick."),
    column_table: str | None = option(
        "--column-table FILE", "Write each column's occupancy, spread and author numbers."
    ),
    member_table: str | None = option(
        "--member-table FILE", "Write each member's TM-score to the consensus."
    ),
    superposed: str | None = flags.SUPERPOSED,
    superposed_file: str | None = option(
        "--superposed-file FILE",
        "Write the superposed members as the models of one file: .pdb or .cif.",
    ),
    ensemble: str | None = option(
        "--ensemble FILE", "The same, but only the residues that all share: for fit or ProDy."
    ),
    bfactor: str | None = flags.BFACTOR,
    html: str | None = flags.HTML,
    json: bool = flags.JSON,
    no_move: bool = flags.NO_MOVE,
    effort: str = flags.EFFORT,
    computing: flags.Computing,
    reading: flags.Reading,
    by_domain: bool = flags.BY_DOMAIN,
) -> None:
    """Align a family of structures, and superpose them on their common core.

    Each chain is a member, and the first stays where it is. The alignment is printed as FASTA
    unless -o names a file, or --json or a FILE given as - is printed in its place.

    Input that cannot be used is reported and skipped, and the exit status is then 3.

    Examples:
        lovoalign-dfo multiple family/ -o aligned.fasta --tree tree.nwk
        lovoalign-dfo multiple a.pdb:A b.pdb:B c.cif --superposed fitted/ --html family.html
    """
    from lovoalign_dfo.alignment.outputs.bfactors import FAMILY_BFACTORS, checked_bfactor
    from lovoalign_dfo.cli.options import read_options, running
    from lovoalign_dfo.multiple import outputs
    from lovoalign_dfo.multiple.api import FamilyJob, pair_options
    from lovoalign_dfo.multiple.page import family_page
    from lovoalign_dfo.multiple.superposed import write_as_models, write_ensemble, write_files
    from lovoalign_dfo.report.plan import Output, OutputPlan, structure_files
    from lovoalign_dfo.report.superposed import EarlierFiles, SuperposedFolder, note_missing_atoms

    def write_models(family: outputs.FamilyView, path: str) -> None:
        write_as_models(family, path, bfactor, display)

    def write_common(family: outputs.FamilyView, path: str) -> None:
        write_ensemble(family, path, bfactor, display)

    writes_structures = (superposed, superposed_file, ensemble) != (None, None, None)
    lacking = "" if writes_structures else "add --superposed, --superposed-file or --ensemble"
    bfactor = checked_bfactor(bfactor, lacking, FAMILY_BFACTORS)
    offered = [
        Output("--json", json, outputs.json_report),
        Output("--tree", tree, outputs.tree_text),
        Output("--column-table", column_table, outputs.column_table),
        Output("--member-table", member_table, outputs.member_table),
        Output("--html", html, family_page),
        Output("--output", output, outputs.alignment_renderer(output or "")),
        Output("--superposed-file", superposed_file, None, write_models, structure_files),
        Output("--ensemble", ensemble, None, write_common, structure_files),
    ]
    plan = OutputPlan(offered, inputs)
    options = pair_options(effort, move=not no_move)
    earlier = EarlierFiles(superposed)
    read_as = read_options(reading, by_domain=by_domain)
    with (
        show_progress() as display,
        running(display, read_as, computing, plan.files) as run,
    ):
        job = FamilyJob(inputs, options, run)
        if superposed is not None:
            names = ascii_names(map(job.store.name, job.entries))  # as in the alignment
            folder = SuperposedFolder(superposed, run, names)
        if writes_structures:
            note_missing_atoms(all(map(job.store.originals.get, job.entries)), run)
        family = job.result()
        plan.write(family)
        if superposed is not None:
            write_files(family, folder.paths, bfactor, run)
    plan.print(family, outputs.fasta_text if output is None else None)
    if remark := outputs.outlier_remark(family, no_move):
        display.note(remark)
    earlier.report(run)
    members, columns = family.columns.shape
    sizes = f"{counted(members, 'member')}, {counted(columns, 'column')}"
    display.finish(f"{sizes}, {family.core.sum():,} in the core")
