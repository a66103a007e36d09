"""Reading a site: its residues in the order typed, their atoms, and the types that may match."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from Bio.Data.PDBData import protein_letters_3to1

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.database.site_atoms import AMINO_ACIDS, atom_offsets
from lovoalign_dfo.errors import FormatError, LovoAlignError
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.inputs.stream import files_behind, name_object
from lovoalign_dfo.io.detection import is_readable
from lovoalign_dfo.io.reading import as_structure, read_selection
from lovoalign_dfo.sites.points import BACKBONE_CENTRE, FUNCTIONAL_CENTRE, MAX_BOND, exact_points
from lovoalign_dfo.sites.residues import FLANK_OFFSETS
from lovoalign_dfo.structure.all_atoms import monomers_of, selected_model
from lovoalign_dfo.structure.chemistry import name_of
from lovoalign_dfo.structure.named_ligands import find_ligand, residues_around
from lovoalign_dfo.structure.polymer import Monomer
from lovoalign_dfo.structure.selecting import selected_indices
from lovoalign_dfo.structure.selection_syntax import EVERY_CHAIN, parse_selection, residue_name
from lovoalign_dfo.structure.structure import Structure

MIN_RESIDUES = 3
MAX_RESIDUES = 40
_MAX_AROUND = 30  # residues, the nearest to the ligand
_ANY_TYPE = ("X", "*", "any")
NO_FLANK = " "


class Site(NamedTuple):
    """The n residues of a query."""

    name: str
    structure: Structure
    """The residues in the query's order. It can load all the atoms of its input."""
    points: Floats
    """(n, N_POINTS, 3) as `exact_points` gives them."""
    types: tuple[str, ...]
    """The letters that each residue may match, its own first."""
    flanks: tuple[str, ...]
    """Each one's letters at FLANK_OFFSETS. A residue of the chain is in at most one, and in none if
    it is part of the site; NO_FLANK takes its place."""
    spans: Floats
    """(n,) Å from the C-alpha two before each to the one two after, or NaN. It tells a helix."""
    places: tuple[int, ...]
    """Each one's index in its whole chain."""


def read_site(query: Any, around: str | None, allow: Any, run: Run) -> Site:
    """Read the selected residues of a query, or those around a ligand, and check them as a site."""
    allowed = parse_allowed(allow)
    run.protect(files_behind(query))
    if run.options.atom is not None:
        raise LovoAlignError("--atom cannot apply: a site is compared by whole residues")
    if is_readable(query):
        # A file with no selection is taken whole, since it may hold just a site in several chains.
        options = replace(run.options, in_typed_order=True, as_complex=True)
        structure = read_selection(query, options, notify=run.notices.add)
    else:
        structure = as_structure(query, "the query")
        run.refuse_flags_on_structure(structure.name)
    if structure.atom_names:
        raise LovoAlignError(f"{structure.name}: was read by atom; read a site without that option")
    if around is not None:
        structure = _pocket(structure, around, run)
    run.report_notices()
    site = build_site(name_object(query, "query", run).name, structure)
    return site._replace(types=_types(structure, allowed))


def build_site(name: str, structure: Structure) -> Site:
    """Make a site of a structure's residues, each of which may match only its own type.

    Raise an error if they are too few or too many, or if one is no whole amino acid.
    """
    if not MIN_RESIDUES <= len(structure) <= MAX_RESIDUES:
        raise LovoAlignError(
            f"{structure.label}: a site has {MIN_RESIDUES} to {MAX_RESIDUES} residues, not "
            f"{len(structure):,}; select them, as in FILE:A:57,102,195, or use --around LIGAND"
        )
    points, faults = _points_and_faults(structure)
    if faults:
        raise LovoAlignError(
            f"{structure.name}: {', '.join(faults.values())}; a site needs whole amino acids, so "
            "choose other residues or a file with all their atoms"
        )
    return Site(name, structure, points, tuple(structure.sequence), *_surroundings(structure))


def parse_allowed(allow: Any) -> list[tuple[str, str]]:
    """Parse the types that residues may match, and return (residues, letters) pairs.

    `allow` is None, a mapping, text such as "102=DE,B:57=HN", or a list of such texts.
    """
    if isinstance(allow, Mapping):
        pairs = [(str(key), value) for key, value in allow.items()]
    else:
        texts = allow if isinstance(allow, Iterable) and not isinstance(allow, str) else [allow]
        # A comma after the letters begins another item; any other is part of a selection.
        text = "" if allow is None else re.sub("(=[^,]*),", "\\1\n", ",".join(map(str, texts)))
        pairs = [item.partition("=")[::2] for item in text.splitlines()]
    return [(key.strip(), _letters(key, value)) for key, value in pairs]


def _letters(key: str, value: Any) -> str:
    """Check the one-letter codes that are allowed at some residues, and spell out "any type"."""
    text = str(value).strip()
    if text in _ANY_TYPE or text.upper() in _ANY_TYPE:
        return AMINO_ACIDS
    if letter := protein_letters_3to1.get(text.upper()):
        raise LovoAlignError(
            f"--allow {key}={text}: types are one-letter codes, so write {key}={letter}; "
            "for three types, give their letters in another order"
        )
    if not (key.strip() and text and set(text.upper()) <= set(AMINO_ACIDS)):
        raise LovoAlignError(
            f"--allow {key}={text}: write residues and one-letter codes, as in 102=DE, "
            "B:57=HN, or 195=X for any type"
        )
    return text.upper()


def _types(structure: Structure, allowed: list[tuple[str, str]]) -> tuple[str, ...]:
    """Return the letters that each residue of a site may match: its own, and any allowed ones."""
    types = list(structure.sequence)
    for key, letters in allowed:
        selection = key if ":" in key or key == EVERY_CHAIN else f"{EVERY_CHAIN}:{key}"
        try:
            indices = selected_indices(structure, parse_selection(selection))
        except FormatError:
            names = ", ".join(residue_name(structure, k) for k in range(len(structure)))
            raise LovoAlignError(f"--allow {key}: not among the site's residues, {names}") from None
        for index in indices:
            types[index] += letters
    return tuple("".join(dict.fromkeys(letters)) for letters in types)


def _pocket(structure: Structure, around: str, run: Run) -> Structure:
    """Return the whole amino acids around a ligand, and tell the user which they are."""
    ligand = find_ligand(structure, around)
    if ligand.notice:
        run.tell("copies", f"{structure.name}: {ligand.notice}")
    pocket = structure.take(residues_around(structure, ligand, most=_MAX_AROUND))
    faults = _points_and_faults(pocket)[1]
    if faults and len(pocket) - len(faults) >= MIN_RESIDUES:
        run.tell("site", f"{structure.name}: left out of the site: {', '.join(faults.values())}")
        pocket = pocket.take([k for k in range(len(pocket)) if k not in faults])
    names = ",".join(residue_name(pocket, k) for k in range(len(pocket)))
    run.progress.note(f"the site around {ligand.label} is {names} ({pocket.sequence})")
    return pocket


def _points_and_faults(structure: Structure) -> tuple[Floats, dict[int, str]]:
    """Return the points of a structure's residues, and by index why any cannot be in a site."""
    known = "".join(letter if letter in AMINO_ACIDS else "G" for letter in structure.sequence)
    points = exact_points(structure.coords, atom_offsets(structure), known)
    faults = {}
    for k, letter in enumerate(structure.sequence):
        label = f"{name_of(letter)} {residue_name(structure, k)}"
        if letter not in AMINO_ACIDS:
            faults[k] = f"{label} is none of the 20 amino acids"
        elif np.isnan(points[k, FUNCTIONAL_CENTRE]).any() and letter != "G":
            faults[k] = f"{label} lacks atoms of its side chain"
        elif np.isnan(points[k, BACKBONE_CENTRE]).any():
            faults[k] = f"{label} lacks atoms of its backbone"
    return points, faults


def _surroundings(structure: Structure) -> tuple[tuple[str, ...], Floats, tuple[int, ...]]:
    """Return the `flanks`, `spans` and `places` of a site's residues, from their whole chains."""
    model = selected_model(structure)
    monomers = monomers_of(structure, model.atoms, model.polymers) or []
    taken, flanks, spans = set(monomers), [], []
    for chain_id, monomer in zip(structure.chain_ids, monomers, strict=True):
        near = _bonded_neighbours(model.polymers[chain_id], monomer.index)
        fresh = {offset: each.letter for offset, each in near.items() if each not in taken}
        taken.update(near.values())
        flanks.append("".join(fresh.get(offset) or NO_FLANK for offset in FLANK_OFFSETS))
        has_span = -2 in near and 2 in near
        spans.append(math.dist(near[-2].position, near[2].position) if has_span else np.nan)
    return tuple(flanks), np.array(spans), tuple(monomer.index for monomer in monomers)


def _bonded_neighbours(chain: list[Monomer], index: int) -> dict[int, Monomer]:
    """Return, by offset, the residues at FLANK_OFFSETS from one of a chain, up to any break."""
    near = {}
    for step in -1, 1:
        for offset in range(step, step * (max(FLANK_OFFSETS) + 1), step):
            if not 0 <= index + offset < len(chain):
                break
            residue, previous = chain[index + offset], chain[index + offset - step]
            if math.dist(residue.position, previous.position) > MAX_BOND:
                break
            near[offset] = residue
    return near
