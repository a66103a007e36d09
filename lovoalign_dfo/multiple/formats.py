"""Which output of a multiple alignment an extension stands for."""

import os
from collections.abc import Callable
from pathlib import Path

from lovoalign_dfo.common.files import FilePath, check_overwrite, write_text
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.loader import inputs_at_risk
from lovoalign_dfo.io.writing import writer_for
from lovoalign_dfo.multiple import outputs as alignments
from lovoalign_dfo.multiple import outputs as tables
from lovoalign_dfo.multiple.outputs import write_as_models
from lovoalign_dfo.multiple.page import family_page
from lovoalign_dfo.multiple.result import MultipleAlignment

Renderer = Callable[[MultipleAlignment], str]


def tree_text(family: MultipleAlignment) -> str:
    return family.newick + "\n"


_ALIGNMENTS: dict[str, Renderer] = {
    **dict.fromkeys([".fasta", ".fa", ".fas", ".afa", ".mfa"], alignments.fasta_text),
    **dict.fromkeys([".aln", ".clustal", ".clw"], alignments.clustal_text),
    **dict.fromkeys([".sto", ".stk", ".sth", ".stockholm"], alignments.stockholm_text),
    ".a3m": alignments.a3m_text,
}
_OTHERS: dict[str, Renderer] = {
    **dict.fromkeys([".nwk", ".newick", ".tree"], tree_text),
    ".html": family_page,
    ".json": tables.json_report,
}
_ALIGNMENT_CHOICES = ".fasta, .aln (Clustal), .sto (Stockholm) or .a3m"


def alignment_renderer(path: str) -> Renderer:
    """FASTA for a name with no extension, such as that of a pipe."""
    if render := _ALIGNMENTS.get(Path(path).suffix.lower() or ".fasta"):
        return render
    raise LovoAlignError(
        f"{path}: name the alignment {_ALIGNMENT_CHOICES}; for structures, use --superposed-file"
    )


def write(family: MultipleAlignment, path: FilePath) -> None:
    check_overwrite([path], inputs_at_risk([path], family.structures))
    if render := (_ALIGNMENTS | _OTHERS).get(Path(path).suffix.lower()):
        write_text(path, render(family))
        return
    try:
        writer_for(path)
    except LovoAlignError:
        raise LovoAlignError(
            f"{os.fspath(path)}: name the output {_ALIGNMENT_CHOICES}; "
            "or .nwk, .pdb, .cif, .html or .json"
        ) from None
    write_as_models(family, path, Progress())
