"""Reading PDB, PQR and PDBQT files: the text is split into models, and Biopython parses each."""

import io
import re
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from lovoalign_dfo.errors import FormatError, unusable_library
from lovoalign_dfo.io.content import Content, check_model_size
from lovoalign_dfo.io.formats.pdb_header import read_pdb_metadata
from lovoalign_dfo.io.formats.pdb_records import (
    ATOM_RECORD,
    CHARGES,
    RecordGroup,
    check_record,
    normalise_records,
    select_records,
)
from lovoalign_dfo.structure.atoms import AtomTable, Residue, atom_table, new_residue
from lovoalign_dfo.structure.chemistry import is_unmodified
from lovoalign_dfo.structure.model import ChainHint, Metadata

_BOUNDARY_RECORD = r"(MODEL|ENDMDL|END)(?![A-Z_a-z])[ \t]*(\d{1,9})?"
_BOUNDARY = re.compile(rf"\n{_BOUNDARY_RECORD}")
_BOUNDARY_OR_INDENT = re.compile(rf"\n(?=[ME \t])(?:{_BOUNDARY_RECORD}|[ \t])")
_ATOM = re.compile(rf"\n{ATOM_RECORD}")
_INDENTED = re.compile(r"\n[ \t]+(?=ATOM |HETATM|TER\b|MODEL |END)")


class _Header:
    """What the records before the first atom say of the residues, and the file's metadata."""

    def __init__(self, text: str) -> None:
        self.parents: dict[str, str] = {}
        listed = set()
        for line in re.findall(r"\n((?:SEQRES|MODRES).*)", text):
            if line.startswith("SEQRES"):
                listed.update(line[19:70].split())
            else:
                self.parents[line[12:15].strip()] = line[24:27].strip()
        self.modified = {name for name in listed.union(self.parents) if not is_unmodified(name)}
        """The non-standard residue names that the file declares as part of a polymer."""
        self.from_archive = bool(listed) and "\nREVDAT" in text
        """Whether the file is a wwPDB entry, which always ends with END."""
        self.texts: list[str] = []
        """The file up to the end of its first model, and the CONECT records after its last."""

    @cached_property
    def metadata(self) -> Metadata:
        return read_pdb_metadata("".join(self.texts))


@dataclass(frozen=True, eq=False, repr=False)
class PdbModel:
    """One model of a PDB, PQR or PDBQT file, as text that is not parsed yet."""

    number: int
    text: str
    header: _Header

    @property
    def metadata(self) -> Metadata:
        """The metadata of the model's file, which is read on first use."""
        return self.header.metadata

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
        """Have Biopython parse the model's records of the atoms with these names, or of all."""
        _check_biopython()
        return _parse_records(normalise_records(select_records(self.text, names)), self.header)


def read_models(content: Content) -> Iterator[PdbModel]:
    """Split a PDB, PQR or PDBQT file into its unparsed models.

    A model ends at ENDMDL, at the next MODEL or, as VMD writes frames, at END.
    """
    models = _split_models(content.texts())
    # The CONECT records of the first model's metadata may stand after the last.
    return models if content.is_streamed else iter(list(models))


def _split_models(texts: Iterator[str]) -> Iterator[PdbModel]:
    header, last_number = None, None
    preface: list[str] = []
    for opening, text, closing in _sections(texts):
        if not (first_atom := _ATOM.search(text)):
            if header is None:
                preface.append(text)
            elif "\nCONECT" in text:
                header.texts[len(preface) + 1 :] = [text]
            continue
        if header is None:
            header = _Header("".join([*preface, text[: first_atom.start()]]))
            header.texts = [*preface, text]
        if closing is None:
            _check_ending(text, header.from_archive or (bool(opening) and last_number is not None))
        number = int(opening) if opening else 1
        last_number = number if last_number is None else max(number, last_number + 1)
        yield PdbModel(last_number, text[first_atom.start() :], header)
    if last_number is None:
        raise FormatError(
            "no atoms found: not a PDB, mmCIF, PQR, PDBQT, GRO or CRD file, or a truncated one"
        )


def _sections(texts: Iterable[str]) -> Iterator[tuple[str | None, str, str | None]]:
    """Split PDB text at its MODEL, ENDMDL and END records, and yield (opening, text, closing).

    `opening` is the number, as text, of the MODEL record that begins the section, or None.
    `closing` is the name of the record that ends it, or None at the end of the file.
    """
    parts: list[str] = []
    opening = None
    for text in texts:
        # Few files have an indented line, so one search serves.
        boundaries = list(_BOUNDARY_OR_INDENT.finditer(text))
        if not all(boundary[1] for boundary in boundaries):
            text = _INDENTED.sub("\n", text)
            boundaries = list(_BOUNDARY.finditer(text))
        start = 0
        for boundary in boundaries:
            yield opening, "".join([*parts, text[start : boundary.start()]]), boundary[1]
            parts, start = [], boundary.end()
            opening = boundary[2] if boundary[1] == "MODEL" else None
        parts.append(text[start:])
        check_model_size(sum(map(len, parts)))
    yield opening, "".join(parts), None


def _check_ending(text: str, needs_end: bool) -> None:
    """Refuse PDB text that stops within an atom record or, with `needs_end`, right after one."""
    *earlier, last = text[-2000:].rstrip().split("\n")
    is_atom = bool(re.match(ATOM_RECORD, last))
    is_cut = False
    if not text.rstrip(" ").endswith("\n"):
        lengths = [len(line.rstrip()) for line in earlier[1:] if line.startswith(last[:4])]
        is_cut = is_atom and len(last) < min(lengths, default=0) - 2
        is_cut = is_cut or any(record.startswith(last) for record in ("ATOM", "HETATM", "ANISOU"))
    if is_cut:
        raise FormatError(f"the file is truncated: it ends within the record {last[:80]!r}")
    if is_atom:
        try:
            check_record(last)
        except FormatError as error:
            raise FormatError(f"the file is truncated or damaged: {error}") from None
    if needs_end and (is_atom or last.startswith("ANIS")):
        raise FormatError(
            "the file is truncated: no END follows its atoms (add one if it is whole)"
        )


class _Builder:
    """A receiver for the segments, chains, residues and atoms that Biopython's parser reports.

    It takes the place of Biopython's StructureBuilder, whose tree merges or drops residues that
    repeat a number. The parser ignores TER records, so each group of records is given to it as a
    model, and `init_model` marks the group's start.
    """

    def __init__(self, groups: list[RecordGroup], modified: Container[str]) -> None:
        self.atoms: list[tuple[Any, ...]] = []
        self.residues: dict[int, Residue] = {}
        """Each residue, by the index of its first atom."""
        self._groups, self._modified = iter(groups), modified
        self._segment = ""

    def init_model(self, index: int) -> None:
        self._group, self._group_start = next(self._groups), len(self.atoms)

    def init_seg(self, segment: str) -> None:
        self._segment = segment.strip()
        # The parser reports no new residue where only the segment id changes.
        last = next(reversed(self.residues.values()), None)
        if last and last.segment != self._segment:
            self.residues[len(self.atoms)] = last._replace(segment=self._segment)

    def init_chain(self, chain: str) -> None:
        self._chain = self._group.overflow.chain_start + chain.strip()

    def init_residue(self, name: str, hetero_flag: str, number: int, insertion: str) -> None:
        first, (_, label_columns, ter_count, overflow) = len(self.atoms), self._group
        name = name.upper() + overflow.name_end
        self.residues[first] = new_residue((
            self._chain, number + overflow.number_offset, insertion.strip(), name,
            hetero_flag != " ", self._segment, ter_count, name in self._modified or None,
            label_columns[first - self._group_start], "", None, None,
        ))  # fmt: skip

    def init_atom(self, *values: Any) -> None:
        self.atoms.append(values)

    def _ignore(self, *values: Any) -> None:
        pass

    init_structure = set_header = get_structure = _ignore
    set_line_counter = abs  # As it is called for each line, a built-in function ignores it sooner.


def _parse_records(groups: list[RecordGroup], header: _Header) -> AtomTable:
    """Parse PDB atom records in the standard columns with Biopython, into an atom table."""
    # Importing Bio.PDB takes a tenth of a short command's time, and other formats do without it.
    from Bio.PDB import PDBParser
    from Bio.PDB.PDBExceptions import PDBConstructionException

    records = [record for group in groups for record in group.records]
    if not records:
        return atom_table([], [], np.empty((0, 3)), parents=header.parents)
    builder = _Builder(groups, header.modified)
    text = "\nENDMDL\n".join("\n".join(group.records) for group in groups)
    try:
        PDBParser(PERMISSIVE=False, structure_builder=builder).get_structure("", io.StringIO(text))
    except PDBConstructionException:
        numbers = records[len(builder.atoms)][30:66]
        raise FormatError(f"invalid numbers in an atom record: {numbers!r}") from None
    columns = zip(*builder.atoms, strict=True)
    names, positions, bfactors, occupancies, altlocs, _, _, elements = columns
    coords = np.frombuffer(b"".join(positions), positions[0].dtype).reshape(-1, 3)
    is_first = np.zeros(len(records), bool)
    is_first[list(builder.residues)] = True
    return atom_table(
        builder.residues.values(),
        list(map(str.strip, names)),
        # Biopython gives float32; rounding restores the file's three decimals.
        coords.astype(float).round(3),
        altloc=list(map(str.strip, altlocs)),
        element=elements,
        occupancy=occupancies,
        bfactor=bfactors,
        charge=[CHARGES.get(record[78:80], 0) for record in records],  # Biopython skips it.
        parents=header.parents,
        residue_index=is_first.cumsum() - 1,
    )


@cache
def _check_biopython() -> None:
    """Refuse a release of Biopython whose PDB parser misreads two known records.

    The parser's calls to its builder are not a public interface, and may change.
    """
    record = "HETATM    1  CA BGLY A  -7C      1.000   2.000   3.000  0.50 40.00      SEG  C"
    residue = Residue("A", -7, "C", "GLY", True, "SEG")
    try:
        groups = [RecordGroup([record], [""], ter_count) for ter_count in (0, 1)]
        atoms = _parse_records(groups, _Header(""))
        columns = atoms.name, atoms.altloc, atoms.element, atoms.occupancy, atoms.bfactor
        if (
            atoms.residues != [residue, residue._replace(ter_count=1)]
            or [column[0] for column in columns] != ["CA", "B", "C", 0.5, 40.0]
            or atoms.coords[0].tolist() != [1, 2, 3]
        ):
            raise ValueError("its parser gives wrong values")
    except Exception as error:
        raise unusable_library("biopython", "read PDB files", error) from None
