"""The work of `lovoalign-dfo compare`, from its flags to its outputs."""

import gc
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from lovoalign_dfo.cli.collecting import collector_for, collectors_by_role
from lovoalign_dfo.cli.flags import STANDARD_STREAM
from lovoalign_dfo.cli.output_checks import check_outputs
from lovoalign_dfo.cli.progress import show_progress
from lovoalign_dfo.common.files import atomic_text_stream, write_text
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.comparison import outputs as tables
from lovoalign_dfo.comparison.many.inputs import read_one
from lovoalign_dfo.comparison.many.tasks import compare_each
from lovoalign_dfo.comparison.options import compare_options
from lovoalign_dfo.comparison.outputs import Ranking, sort_measure, text_report
from lovoalign_dfo.comparison.page import RecordMaker, comparison_page
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.collector import Collector
from lovoalign_dfo.report.superposed import SuperposedFolder

_ROWS_SHOWN_WITH_TABLE = 20
_ROLES = {None: None, "model": "query", "reference": "target"}

_Output = Callable[[Ranking], Iterable[str]]


def run_compare(flags: Mapping[str, Any]) -> None:
    """`flags` holds the command's parameters by name."""
    *models, reference_path = flags["inputs"]
    names = "fit", "measure", "chain_mapping", "interface", "ligand", "pairing", "atom"
    options = compare_options(*(flags[name] for name in names))
    files, printed = _tables(flags)
    outputs = [*files.values(), flags["html"]]
    check_outputs(outputs, flags["inputs"])
    render = RecordMaker(
        residues=flags["json"] or flags["residue_table"] is not None,
        scene=flags["html"] is not None,
        superposed=flags["superposed"] is not None,
    )
    with tempfile.TemporaryFile() as scratch:
        with show_progress() as display:
            collector, of_reference = _collectors(flags, display, outputs)
            structure = read_one(reference_path, "reference", of_reference)
            collector.report_notices()
            reference = Reference(structure, options)
            ranking = Ranking(sort_measure(flags["sort"], reference), scratch)
            gc.freeze()  # Each collection during a parse would walk all of Numba's objects.
            folder = SuperposedFolder(flags["superposed"] or "", ())
            if render.superposed:
                folder.create()
            for _, record in compare_each(models, reference, render, collector, flags["scheduler"]):
                if render.superposed:
                    path = folder.add(record["model"])
                    collector.input_files.check_none_is([path])
                    check_outputs([*outputs, path], [])
                    write_text(path, record.pop("superposed"))
                ranking.add(record)
        if ranking.sorted_by != ranking.measure and len(ranking) > 1:
            display.note(f"no model has a {ranking.measure}, so they are ranked by tm_score")
        for output, path in files.items():
            with atomic_text_stream(path) as stream:
                stream.writelines(output(ranking))
        if render.scene:
            write_text(
                flags["html"],
                comparison_page(ranking, replace(reference.trace, _source=structure._source)),
            )
        max_rows = None if flags["output"] is None else _ROWS_SHOWN_WITH_TABLE
        lines = printed(ranking) if printed else text_report(ranking, reference.trace, max_rows)
        sys.stdout.writelines(lines)
        sys.stdout.flush()
    display.finish(counted(len(ranking), "model"))


def _tables(flags: Mapping[str, Any]) -> tuple[dict[_Output, str], _Output | None]:
    """The path of each that is written, and the one that is printed in place of the report."""
    paths: dict[_Output, str | None] = {
        tables.ranking_table: flags["output"],
        partial(tables.part_table, "interfaces"): flags["interface_table"],
        partial(tables.part_table, "ligands"): flags["ligand_table"],
        partial(tables.part_table, "residues"): flags["residue_table"],
        tables.json_list: STANDARD_STREAM if flags["json"] else None,
    }
    printed = [output for output, path in paths.items() if path == STANDARD_STREAM]
    if len(printed) > 1:
        raise LovoAlignError("only one of --json and the tables can be printed")
    files = {key: path for key, path in paths.items() if path is not None and key not in printed}
    return files, next(iter(printed), None)


def _collectors(
    flags: Mapping[str, Any], progress: Progress, outputs: list[str | None]
) -> tuple[Collector, Collector]:
    """Those of the models and of the reference. Both read every chain and every atom."""
    if (role := flags["filter_only"]) not in _ROLES:
        raise LovoAlignError(f"--filter-only must be model or reference, not {role!r}")
    collector = collector_for(flags, progress, outputs)
    collector = replace(collector, options=replace(collector.options, atom=None, as_complex=True))
    of_models, of_reference = collectors_by_role(collector, _ROLES[role])
    if role is None:  # Each model is compared anyway, so --model is meant for the reference.
        of_models = replace(of_models, options=replace(of_models.options, model=None))
    return of_models, of_reference
