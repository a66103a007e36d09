"""The files that a page's buttons save. They come from the writers that the commands use."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import PurePath

from lovoalign_dfo.common.text import one_line, safe_stems
from lovoalign_dfo.errors import FormatError, LovoAlignError
from lovoalign_dfo.inputs.discovery import without_extensions
from lovoalign_dfo.io.formats.cif_write import cif_text
from lovoalign_dfo.report.html.frame import Data
from lovoalign_dfo.report.html.scene import ligand_rows
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.selection_syntax import atom_name, chain_name
from lovoalign_dfo.structure.structure import Structure

# Of a page's many structures, only the first are read again for their other atoms.
_MAX_WHOLE_RESIDUES = 5000
_MAX_NAMED_CHAINS = 6
_ATOM_WORDS = {"CA": "Cα", "C3'": "C3′"}


class AtomAllowance:
    """Lets structures keep all their atoms, in the order of asking, until the page is full."""

    def __init__(self) -> None:
        self._room = _MAX_WHOLE_RESIDUES

    def __call__(self, structure: Structure) -> Structure:
        self._room -= len(structure)
        return structure if self._room >= 0 else replace(structure, _source=None)


def saved_file(label: str, contents: str, name: str, text: str) -> Data:
    """Its button shows the label and, below that, what the file holds."""
    return {"label": label, "contents": contents, "name": name, "text": text}


def cif_file(label: str, contents: str, name: str, write: Callable[[], str]) -> Data:
    """If mmCIF cannot hold an id, the page still shows the rest, and this button says why not."""
    try:
        return saved_file(label, f"mmCIF: {contents}", name, write())
    except (FormatError, LovoAlignError) as error:
        return saved_file(label, one_line(str(error)), name, "")


def atoms_cif(*models: FullModel) -> str:
    """With no header, so the models may be of different entries, or lack most of their atoms."""
    return "".join(cif_text(models, several=True, of_one_entry=False))


def cif_name(structure: Structure, noun: str) -> str:
    (stem,) = safe_stems([without_extensions(PurePath(structure.name).name)])
    return f"{stem}_{noun}.cif"


def chains_file(
    label: str,
    noun: str,
    structure: Structure,
    model: FullModel,
    selected_chains_cif: Callable[[], str] | None = None,
) -> Data:
    """Of `shown_chains`. The selected ones' text may be at hand, and is most often the same."""
    ligand_chains = set(model.chain[ligand_rows(structure, model)])

    def write() -> str:
        if selected_chains_cif and ligand_chains <= set(structure.chains):
            return selected_chains_cif()
        return "".join(cif_text([shown_chains(structure, model)], several=False))

    if len(model.atoms) == len(structure):
        contents = f"{aligned_atoms([structure])} only"
    else:
        ligands = " and ligands" if ligand_chains else ""
        contents = f"only {_chain_words(structure)}{ligands}, no water"
    return cif_file(label, contents, cif_name(structure, noun), write)


def shown_chains(structure: Structure, model: FullModel) -> FullModel:
    """The selected chains, whole, and the ligands that the page draws."""
    return model.only_chains({*structure.chains, *model.chain[ligand_rows(structure, model)]})


def _chain_words(structure: Structure) -> str:
    names = list(map(chain_name, structure.chains))
    chains = f"chain{'s' if len(names) > 1 else ''} {', '.join(names)}"
    if len(names) > _MAX_NAMED_CHAINS:
        chains = f"the {len(names)} selected chains"
    return f"{chains} of model {structure.model}" if structure.n_models > 1 else chains


def aligned_atoms(structures: Iterable[Structure]) -> str:
    """As `Cα atoms`."""
    names = {name for structure in structures for name in aligned_atom_names(structure)}
    if names <= _ATOM_WORDS.keys():
        return f"{' and '.join(word for name, word in _ATOM_WORDS.items() if name in names)} atoms"
    return "the aligned atoms"


def aligned_atom_names(structure: Structure) -> set[str]:
    return {atom_name(structure, index) for index in range(len(structure))}
