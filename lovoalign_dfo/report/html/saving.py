"""The files that a page's buttons save. They come from the writers that the commands use."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace

from lovoalign_dfo.common.text import one_line, safe_stems
from lovoalign_dfo.errors import FormatError, LovoAlignError
from lovoalign_dfo.inputs.discovery import without_extensions
from lovoalign_dfo.inputs.loader import ResidueLoader
from lovoalign_dfo.io.formats.cif_write import cif_text
from lovoalign_dfo.report.html.frame import Data, without_folders
from lovoalign_dfo.report.html.scene import ligand_rows
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.selection_syntax import atom_name, chain_name
from lovoalign_dfo.structure.structure import Structure

# Of a page's many structures, only the first are read again for their other atoms.
_MAX_WHOLE_RESIDUES = 5000
_MAX_NAMED_CHAINS = 6
_ATOM_WORDS = {"CA": "Cα", "C3'": "C3′"}


class AtomAllowance:
    """A limit on how many of a page's structures keep all their atoms; the first ones do."""

    def __init__(self) -> None:
        self._room = _MAX_WHOLE_RESIDUES

    def __call__(self, structure: Structure) -> Structure:
        """Count a structure's residues against a page's limit of 5,000, and return it.

        Once the limit is passed, return a copy that has only its aligned atoms.
        """
        self._room -= len(structure)
        return structure if self._room >= 0 else replace(structure, _source=None)


def saved_file(label: str, contents: str, name: str, text: str) -> Data:
    """Return the dictionary from which a page's button saves a file.

    It holds the button's label, a description of the contents, the file's name and its text.
    """
    return {"label": label, "contents": contents, "name": name, "text": text}


def cif_file(label: str, contents: str, name: str, write: Callable[[], str]) -> Data:
    """Call `write` for mmCIF text, and return the dictionary from which a page's button saves it.

    If that fails, as when mmCIF cannot hold an id, the text is empty and the description is the
    error, so the page still shows everything else.
    """
    try:
        return saved_file(label, f"mmCIF: {contents}", name, write())
    except (FormatError, LovoAlignError) as error:
        return saved_file(label, one_line(str(error)), name, "")


def atoms_cif(*models: FullModel) -> str:
    """Return models as one mmCIF text with no header, so they may come from different files."""
    return "".join(cif_text(models, several=True, of_one_entry=False))


def file_stem(name: str) -> str:
    """Turn an id, or a path without its folders and extensions, into the start of a file name."""
    stem = without_extensions(name)
    is_path = stem != name or os.path.isabs(name)
    return safe_stems([without_folders(stem) if is_path else name])[0]


def cif_name(structure: Structure, noun: str) -> str:
    """Return a safe file name, `STEM_NOUN.cif`, for saving a structure from a page."""
    return f"{file_stem(structure.name)}_{noun}.cif"


def saved_path(path: str) -> str:
    """Return a path for a file that a page holds: as it was given, unless that is absolute."""
    return without_folders(path) if os.path.isabs(path) else path


def table_file(label: str, contents: str, name: str, lines: Iterable[str]) -> Data:
    """Return the data from which a button saves a tab-separated table, with no absolute path."""
    text = "".join("\t".join(map(saved_path, line.split("\t"))) for line in lines)
    return saved_file(label, f"TSV: {contents}", name, text)


def chains_file(
    label: str,
    noun: str,
    structure: Structure,
    model: FullModel,
    selected_chains_cif: Callable[[], str] | None = None,
    warning: str = "",
) -> Data:
    """Return the data from which a page's button saves a structure's chains and ligands as mmCIF.

    `selected_chains_cif` gives text that is at hand, and is used if no ligand has another chain.
    A `warning` stands on the button, and before the file's title.
    """
    ligand_chains = set(model.chain[ligand_rows(structure, model)])

    if warning:
        title = f"{warning.capitalize()}. {model.metadata.title}".strip()
        model = replace(model, metadata=replace(model.metadata, title=title))

    def write() -> str:
        if selected_chains_cif and not warning and ligand_chains <= set(structure.chains):
            return selected_chains_cif()
        return "".join(cif_text([shown_chains(structure, model)], several=False))

    if len(model.atoms) == len(structure):
        contents = f"{aligned_atoms([structure])} only"
    elif isinstance(structure._source, ResidueLoader):
        contents = "all atoms of the domain"
    else:
        ligands = " and ligands" if ligand_chains else ""
        contents = f"only {_chain_words(structure)}{ligands}, no water"
    contents = f"{warning}; {contents}" if warning else contents
    return cif_file(label, contents, cif_name(structure, noun), write)


def shown_chains(structure: Structure, model: FullModel) -> FullModel:
    """Cut a model down to a structure's selected chains, whole, and the chains of its ligands."""
    return model.only_chains({*structure.chains, *model.chain[ligand_rows(structure, model)]})


def _chain_words(structure: Structure) -> str:
    names = list(map(chain_name, structure.chains))
    chains = f"chain{'s' if len(names) > 1 else ''} {', '.join(names)}"
    if len(names) > _MAX_NAMED_CHAINS:
        chains = f"the {len(names)} selected chains"
    return f"{chains} of model {structure.model}" if structure.n_models > 1 else chains


def aligned_atoms(structures: Iterable[Structure]) -> str:
    """Describe in words which atoms of some structures were aligned, such as `Cα atoms`."""
    names = {name for structure in structures for name in aligned_atom_names(structure)}
    if names <= _ATOM_WORDS.keys():
        return f"{' and '.join(word for name, word in _ATOM_WORDS.items() if name in names)} atoms"
    return "the aligned atoms"


def aligned_atom_names(structure: Structure) -> set[str]:
    """Return the set of names of the atoms that a structure was aligned by."""
    return {atom_name(structure, index) for index in range(len(structure))}
