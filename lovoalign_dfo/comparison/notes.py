"""What explains a low or a missing number. Each note is one line, with its remedy."""

from collections.abc import Iterator

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.comparison.correspondence import Correspondence
from lovoalign_dfo.comparison.ligand_sites import small_molecules
from lovoalign_dfo.comparison.mapping_search import ABSENT
from lovoalign_dfo.comparison.molecule import Molecule
from lovoalign_dfo.comparison.result import Comparison
from lovoalign_dfo.io.notices import Kind, Notice
from lovoalign_dfo.structure.selection_syntax import chain_name

_NOTED_IDENTITY = 0.9  # of two mapped chains; a lower one is noted
_Findings = Iterator[tuple[Kind, str]]


def notes_on(
    result: Comparison, correspondence: Correspondence, mapping: Integers
) -> Iterator[Notice]:
    model, reference = correspondence.model, correspondence.reference
    yield from (Notice("interface", reference.trace.name, text) for text in reference.notes)
    for molecule in reference.molecule, model:
        if not molecule.is_whole:
            text = "keeps one atom a residue, so it has no lddt, dockq or ligands; give its file"
            yield Notice("trace", molecule.trace.name, text)
    for kind, text in (
        *_about_chains(result),
        *_about_sequences(correspondence, mapping),
        *_about_atoms(model, reference.molecule),
        *_about_ligands(result, bool(reference.options.ligands)),
    ):
        yield Notice(kind, model.trace.name, text)


def _about_chains(result: Comparison) -> _Findings:
    mapping, reference = result.chain_mapping, result.reference
    lacking = [chain for chain in reference.chains if chain not in mapping.values()]
    spare = [chain for chain in result.model.chains if chain not in mapping]
    if lacking:
        remedy = f"to leave chains out, name the others, as {reference.name}:"
        remedy += ",".join(map(chain_name, mapping.values()))
        if spare:
            remedy = f"--chain-mapping maps its unlike {_listed(spare)}; {remedy}"
        yield "chains", f"lacks the reference's {_listed(lacking)}, which counts as wrong; {remedy}"
    elif spare:
        yield "spare chains", f"the reference has no partner for its {_listed(spare)}"


def _listed(chains: list[str]) -> str:
    return f"chain{'s' * (len(chains) > 1)} {', '.join(map(chain_name, chains))}"


def _about_sequences(correspondence: Correspondence, mapping: Integers) -> _Findings:
    reference = correspondence.reference
    for chain, candidate in enumerate(mapping.tolist()):
        if candidate == ABSENT:
            continue
        match = correspondence.matches[chain, candidate]
        if match.identity < _NOTED_IDENTITY:
            text = (
                f"differs from the reference's chain {chain_name(reference.trace.chains[chain])} "
                f"at {len(match.pairs) - match.n_identical} of {len(match.pairs)} paired residues"
            )
            if match.is_aligned and reference.interfaces:
                text += "; DockQ leaves those out, but not with --pairing number"
            elif reference.options.pairs == "number":
                text += "; if they are numbered differently, use --pairing sequence"
            yield "sequence", text
            return


def _about_atoms(model: Molecule, reference: Molecule) -> _Findings:
    is_trace = model.is_whole and len(model.names) == len(model.trace)
    if is_trace and len(reference.names) > len(reference.trace):
        yield "trace", "has one atom a residue, and lddt and dockq count the others as lost"


def _about_ligands(result: Comparison, is_asked: bool) -> _Findings:
    """Most models have no ligand at all, which needs no note unless one was asked for."""
    largest = max(result.ligands, key=lambda each: each.n_atoms, default=None)
    if largest is None or result.ligand == largest.name:
        return
    text = f"has no match for the ligand {largest.name}"
    if result.ligand is not None:
        yield "ligands", f"{text}, so ligand_rmsd is that of {result.ligand}; --ligand chooses one"
    elif is_asked or next(small_molecules(result.model), None):
        yield "ligands", f"{text}: it needs the pocket, and a residue of the same atoms and bonds"
