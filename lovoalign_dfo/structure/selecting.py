"""Cutting a `Structure` from an atom table, by a selection of chains, residues and atoms.

`Selector` does that for any file. `plain_chains` is a fast path for the C-alphas of ordinary
protein chains.
"""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from numbers import Real
from operator import add, attrgetter
from typing import Any

import numpy as np
from Bio.Data.PDBData import protein_letters_3to1

from lovoalign_dfo.common.text import BLANK_CHAIN, chain_label
from lovoalign_dfo.errors import FormatError, LovoAlignError
from lovoalign_dfo.structure.atoms import AtomTable, Residue
from lovoalign_dfo.structure.chain_splitting import find_chains
from lovoalign_dfo.structure.chemistry import (
    C_ALPHA,
    HYDROGENS,
    NEVER_RESIDUES,
    guess_element,
    name_set,
    standard_atom_name,
)
from lovoalign_dfo.structure.confidence import is_confident
from lovoalign_dfo.structure.polymer import ANCHORS, BEADS, PROTEIN_ANCHORS, Chains, Monomer
from lovoalign_dfo.structure.selection_syntax import EVERY_CHAIN, ChainSelection, ResidueRange
from lovoalign_dfo.structure.structure import MAX_COORDINATE, ChainsOfFile, Structure

_BACKBONE = name_set("N CA C O P O5' C5' C4' C3' O3'")
_MAX_CHAINS_IN_MESSAGE = 40

SelectedAtom = tuple[str, Monomer, int]
"""A chain's name, one of its residues, and the table's row of an atom of that residue."""


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_structure` that apply to any number of inputs alike."""

    atom: str | Iterable[str] | None = None
    min_plddt: float | None = None
    marked: str | None = None
    model: int | None = None
    assembly: str | None = None
    as_complex: bool = False
    """Whether an input with no selection means every chain, and not the first."""
    assembly_is_optional: bool = False
    """Whether a file that describes no assembly is read as it is, with a notice."""
    in_typed_order: bool = False
    """Whether residue ranges come in the order of the selection, and not in that of the file."""
    by_domain: bool = False
    """Whether each domain of a collection's chains is an entry."""
    sites: bool = False
    """Whether a collection's entries keep the atoms that a search for sites needs."""

    def __post_init__(self) -> None:
        if self.marked not in (None, "bfactor", "occupancy"):
            raise LovoAlignError(f"marked must be 'bfactor' or 'occupancy', not {self.marked!r}")
        cutoff: Any = self.min_plddt
        if cutoff is not None and not (isinstance(cutoff, Real) and 0 <= float(cutoff) <= 100):
            raise LovoAlignError(f"the least pLDDT must be from 0 to 100, not {cutoff!r}")
        if self.assembly is not None:
            object.__setattr__(self, "assembly", str(self.assembly).strip())
        if self.atom is not None and not isinstance(self.atom, str):
            names = self.atom if isinstance(self.atom, Iterable) else [self.atom]
            object.__setattr__(self, "atom", ",".join(map(str, names)))
        if self.sites and self.atom is not None:
            raise LovoAlignError(
                f"--atom {self.atom} cannot apply: sites are stored and compared by whole residues"
            )
        if self.by_domain and self.as_complex:
            raise LovoAlignError(
                "--by-domain cuts chains apart, and --mode complex, --fit and --measure keep them "
                "together; leave one out"
            )
        if self.by_domain and PROTEIN_ANCHORS.isdisjoint(self.atom_names or PROTEIN_ANCHORS):
            raise LovoAlignError(
                f"--atom {self.atom} leaves out the C-alphas, by which domains are cut; add CA"
            )

    @property
    def atom_names(self) -> frozenset[str] | None:
        """The names of the atoms to select, or None for the choices "all" and "heavy"."""
        if self.atom is None:
            return ANCHORS
        if self.atom in ("all", "heavy"):
            return None
        if self.atom == "backbone":
            return _BACKBONE
        return frozenset(map(standard_atom_name, str(self.atom).upper().replace(",", " ").split()))

    @property
    def chooses_atoms(self) -> bool:
        """Whether any of the reading options `atom`, `min_plddt` and `marked` is set."""
        return any(option is not None for option in (self.atom, self.min_plddt, self.marked))

    @property
    def names_to_parse(self) -> frozenset[str] | None:
        """The atom names to parse: the selected ones, CA, C3' and backbone beads; None for all."""
        return None if self.atom_names is None else self.atom_names | ANCHORS


class Selector:
    """The chains of one model, from which structures are cut.

    `fields` are those fields of `Structure` that all of them share, such as the name.
    """

    def __init__(
        self, atoms: AtomTable, options: ReadOptions, chains: Chains | None = None, **fields: Any
    ) -> None:
        self._atoms, self._options, self._fields = atoms, options, fields
        self._chains = chains or find_chains(atoms, any_anchor=options.atom is not None)
        if not self._chains:
            raise FormatError("no protein or nucleic acid: no residue has a C-alpha or C3' atom")
        self._chain_names = ChainsOfFile(self._chains)

    def structure(self, selection: list[ChainSelection]) -> Structure:
        """Return the selected residues as one structure."""
        return self.structure_and_rows(selection)[0]

    def structure_and_rows(self, selection: list[ChainSelection]) -> tuple[Structure, list[int]]:
        """Return the selected residues as one structure, and its atoms' rows in the atom table."""
        selected = [atom for group in self._filter(self._groups(selection)) for atom in group]
        return self._build(selected), [row for _, _, row in selected]

    def each_chain(self, selection: list[ChainSelection]) -> list[Structure]:
        """Return a structure for each selected chain, skipping any that the filters leave empty."""
        return list(map(self._build, self._filter(self._groups(selection))))

    def _groups(self, selection: list[ChainSelection]) -> list[Chains]:
        """List the selected residues chain by chain. In typed order, a chain may come again."""
        if not self._options.in_typed_order:
            return [dict([chain]) for chain in _select_residues(self._chains, selection).items()]
        chain_of: dict[Monomer, str] = {}
        for single in (single for part in selection for single in part.by_range()):
            for name, monomers in _select_residues(self._chains, [single]).items():
                chain_of |= dict.fromkeys(monomers, name)
        return [{name: list(run)} for name, run in groupby(chain_of, chain_of.__getitem__)]

    def count_unfiltered(self, selection: list[ChainSelection]) -> int:
        """Count the residues, or chosen atoms, that a selection has without the pLDDT cutoff."""
        unlimited = copy.copy(self)
        unlimited._options = replace(self._options, min_plddt=None)
        return len(unlimited._filter([_select_residues(self._chains, selection)])[0])

    def _filter(self, groups: list[Chains]) -> list[list[SelectedAtom]]:
        """List the atoms in each group of chains that pass the atom, pLDDT and `marked` filters.

        Empty groups are dropped, and FormatError is raised if all are empty.
        """
        options = self._options
        cutoff = options.min_plddt
        is_kept = is_confident(self._atoms.bfactor, cutoff).tolist() if cutoff else None
        is_marked = getattr(self._atoms, options.marked) > 0 if options.marked else None
        selected = [
            [
                (name, monomer, row)
                for name, monomers in chains.items()
                for monomer in monomers
                if is_kept is None or is_kept[monomer.anchor_row]
                for row in ([monomer.anchor_row] if options.atom is None else self._rows(monomer))
                if is_marked is None or is_marked[row]
            ]
            for chains in groups
        ]
        if not any(selected):
            raise _nothing_left(options)
        return list(filter(None, selected))

    def _rows(self, monomer: Monomer) -> Iterator[int]:
        """Yield the rows of a residue's selected atoms, each at its first alternative location."""
        wanted, seen = self._options.atom_names, set()
        for row in monomer.rows:
            name = standard_atom_name(self._atoms.name[row])
            if name in seen or (wanted is not None and name not in wanted):
                continue
            seen.add(name)
            element = self._atoms.element[row] or guess_element(name, monomer.residue.name)
            if self._options.atom != "heavy" or element not in HYDROGENS:
                yield row

    def _build(self, selected: list[SelectedAtom]) -> Structure:
        """Make a structure of some atoms, or raise FormatError if their coordinates are invalid."""
        chain_ids, monomers, rows = zip(*selected, strict=True)
        coords = self._atoms.coords[list(rows)]
        if not (is_valid := (np.abs(coords) <= MAX_COORDINATE).all(axis=1)).all():
            chain, monomer, _ = selected[int(is_valid.argmin())]
            raise FormatError(
                f"residue {monomer.residue.id} of chain {_chain_list([chain])} has coordinates "
                "that are NaN, infinite or absurdly large"
            )
        names, by_atom = tuple(self._atoms.name[list(rows)]), self._options.atom is not None
        return Structure(
            coords,
            "".join([each.letter or ("n" if each.is_nucleic else "X") for each in monomers]),
            chain_ids,
            tuple([monomer.residue.id for monomer in monomers]),
            np.array([monomer.is_nucleic for monomer in monomers]),
            other_chains=self._chain_names,
            atom_names=tuple(map(standard_atom_name, names)) if by_atom else (),
            _bfactors=self._atoms.bfactor[list(rows)],
            _residue_index=np.array([monomer.index for monomer in monomers], np.int32),
            _beads=() if by_atom or BEADS.isdisjoint(names) else names,
            **self._fields,
        )


def selected_indices(structure: Structure, selection: list[ChainSelection]) -> list[int]:
    """List the indices of the residues that a selection names in a structure of one atom each."""
    named = {part.chain for part in selection}
    takes_any = not named.isdisjoint((None, EVERY_CHAIN, BLANK_CHAIN))
    chains: Chains = {name: [] for name in structure.chains}
    for index, chain in enumerate(structure.chain_ids):
        if takes_any or chain in named:
            label, is_nucleic = structure.residue_ids[index], structure.is_nucleic[index]
            number, insertion = (label, "") if label[-1].isdigit() else (label[:-1], label[-1])
            residue = Residue(chain, int(number), insertion, "")
            chains[chain].append(Monomer(residue, (), index, [], is_nucleic, None))
    chosen = _select_residues(chains, selection).values()
    return [monomer.anchor_row for monomers in chosen for monomer in monomers]


def _select_residues(chains: Chains, selection: list[ChainSelection]) -> Chains:
    """Return the residues that a selection names, by chain.

    Chains come in the order in which they are named, and their residues in file order.
    """
    wanted: dict[str, set[Monomer]] = {}
    for part in selection:
        names = _chain_names(chains, part.chain)
        for name in names:
            wanted.setdefault(name, set()).update(() if part.ranges else chains[name])
        for span in part.ranges:
            inside = {name: _residues_within(chains[name], span) for name in names}
            if not any(inside.values()):
                chain = chains[names[0]]
                raise FormatError(
                    f"no residue {span.text} in chain {_chain_list(names[:1])}, which runs from "
                    f"{chain[0].residue.id} to {chain[-1].residue.id}"
                )
            for name, monomers in inside.items():
                wanted[name].update(monomers)
    return {name: [each for each in chains[name] if each in wanted[name]] for name in wanted}


def _residues_within(chain: list[Monomer], span: ResidueRange) -> list[Monomer]:
    """List the residues of a chain whose numbers lie within a range.

    Where an end has an insertion code, the residues of that number count in file order.
    """
    first, last = span.first, span.last
    candidates = [each for each in chain if first[0] <= each.residue.number <= last[0]]
    place = {each.residue.numbering: index for index, each in enumerate(candidates)}

    def compare(numbering: tuple[int, str], end: tuple[int, str]) -> int:
        """Return -1, 0 or 1 as a residue lies before, at or after one end of a residue range."""
        if numbering[0] == end[0] and end[1] and end in place:
            return int(np.sign(place[numbering] - place[end]))
        return (numbering > end) - (numbering < end)

    return [
        each
        for each in candidates
        if compare(each.residue.numbering, first) >= 0 >= compare(each.residue.numbering, last)
    ]


def _chain_names(chains: Chains, name: str | None) -> list[str]:
    """List the names of the chains that a chain id or "all" selects, or raise FormatError.

    None selects the first protein chain, or failing that the first chain.
    """
    if name is None:
        proteins = (name for name, monomers in chains.items() if not monomers[0].is_nucleic)
        return [next(proteins, next(iter(chains)))]
    if name in chains:
        return [name]
    if name == EVERY_CHAIN:
        return list(chains)
    if name == BLANK_CHAIN and "" in chains:
        return [""]
    raise FormatError(f"no chain {_chain_list([name])}; its chains are {_chain_list(list(chains))}")


def _chain_list(names: list[str]) -> str:
    """Format chain names for an error message, shortening a long list."""
    shown = [chain_label(name) if name.isprintable() else repr(name) for name in names]
    more = len(names) - _MAX_CHAINS_IN_MESSAGE
    return ", ".join(shown[:_MAX_CHAINS_IN_MESSAGE]) + (f" and {more} more" if more > 0 else "")


def _nothing_left(options: ReadOptions) -> FormatError:
    """Build the error that names the reading options which together left no atom selected."""
    conditions = {
        f"the atom {options.atom!r}": options.atom is not None,
        f"a pLDDT of {options.min_plddt} or more": options.min_plddt is not None,
        f"a positive {options.marked}": options.marked is not None,
    }
    unmet = " and ".join(text for text, applies in conditions.items() if applies)
    return FormatError(f"no selected residue has {unmet}")


def plain_chains(atoms: AtomTable, **fields: Any) -> list[Structure]:
    """Return a structure for each chain of an atom table of ordinary C-alphas, or else [].

    Each chain must be one run of standard amino acids with distinct numbers. The result is that of
    `Selector.each_chain`, without the cost of a `Monomer` for each residue. `fields` are those
    fields of `Structure` that all chains share.
    """
    if not (trace := _first_c_alphas(atoms)):
        return []
    chain_ids, numbers, insertions, names, is_hetero, segments, ter_counts, *_ = zip(
        *trace.residues, strict=True
    )
    if any(is_hetero) or not set(names) <= protein_letters_3to1.keys():
        return []
    if not np.abs(trace.coords).max() <= MAX_COORDINATE:
        return []
    ids = tuple(map(str, numbers))
    if any(insertions):
        ids = tuple(map(add, ids, insertions))
    spans: dict[str, slice] = {}
    end = 0
    # Segment ids can part a chain with distinct numbers only if its own id is blank.
    molecules = zip(chain_ids, ter_counts, segments if "" in chain_ids else chain_ids, strict=True)
    for (chain, _, _), run in groupby(molecules):
        span = slice(end, end := end + len(list(run)))
        if chain in spans or len(set(ids[span])) < len(ids[span]):
            return []
        spans[chain] = span
    chain_names = ChainsOfFile(spans)
    return [
        Structure(
            trace.coords[span].copy(),
            "".join(map(protein_letters_3to1.__getitem__, names[span])),
            chain_ids[span],
            ids[span],
            np.zeros(span.stop - span.start, bool),
            other_chains=chain_names,
            _bfactors=trace.bfactor[span].copy(),
            _residue_index=np.arange(span.stop - span.start, dtype=np.int32),
            **fields,
        )
        for span in spans.values()
    ]


def _first_c_alphas(atoms: AtomTable) -> AtomTable | None:
    """Drop calcium, terminal caps and later conformers from an atom table of atoms named CA.

    Return None if it has any other atom name, or a residue with a second CA that is no conformer.
    """
    if set(atoms.name.tolist()) != {C_ALPHA}:
        return None
    names = list(map(attrgetter("name"), atoms.residues))
    if len(names) == len(atoms) and NEVER_RESIDUES.isdisjoint(names):
        return atoms
    kept = [k for k, name in enumerate(names) if name not in NEVER_RESIDUES]
    first_rows = atoms.starts[:-1]
    first_altlocs = atoms.altloc[first_rows][atoms.residue_index]
    is_conformer = (atoms.altloc != "") & (atoms.altloc != first_altlocs)
    if len(first_rows) + is_conformer.sum() < len(atoms):
        return None
    return atoms.take(first_rows[kept])
