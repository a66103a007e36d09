"""PDB, PQR and PDBQT text: split into models, mended, and given to Biopython's parser."""

import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array
from lovoalign_dfo.common.process_tuning import import_alone
from lovoalign_dfo.errors import FormatError, unusable_library
from lovoalign_dfo.io.content import Content, check_model_size
from lovoalign_dfo.io.formats import pdb_dialects
from lovoalign_dfo.io.formats.pdb_dialects import Labels, Tail
from lovoalign_dfo.io.formats.pdb_lines import ATOM_RECORD, atom_records, record_places
from lovoalign_dfo.io.formats.pdb_strict import Mended, mend_strict
from lovoalign_dfo.io.headers.pdb_read import read_pdb_metadata
from lovoalign_dfo.structure.atoms import AtomTable, Residue, atom_table, residue_runs
from lovoalign_dfo.structure.chemistry import is_unmodified
from lovoalign_dfo.structure.metadata import Metadata
from lovoalign_dfo.structure.source import ChainHint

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
        self.from_archive = bool(listed) and "\nREVDAT" in text
        """Whether it is a wwPDB entry, which always ends with END."""
        self.texts: list[str] = []
        """The file up to the end of its first model, and the CONECT records after its last."""

    @cached_property
    def metadata(self) -> Metadata:
        return read_pdb_metadata("".join(self.texts))


@dataclass(frozen=True, eq=False, repr=False)
class PdbModel:
    number: int
    text: str
    header: _Header

    @property
    def metadata(self) -> Metadata:
        return self.header.metadata

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
        places = record_places(self.text, names)
        mended = (places and mend_strict(places, self.header.modified)) or self._mend(names)
        atoms = _parse_with_biopython(mended.records)
        _, elements, charges = zip(*mended.tails, strict=True) if mended.tails else [()] * 3
        return atom_table(
            mended.residues,
            list(map(str.strip, atoms.names)),
            # Biopython gives float32; rounding restores the file's three decimals.
            atoms.coords.astype(float).round(3),
            altloc=list(map(str.strip, atoms.altlocs)),
            element=elements,
            occupancy=atoms.occupancies,
            bfactor=atoms.bfactors,
            charge=charges,
            parents=self.header.parents,
            residue_index=mended.residue_index,
        )

    def _mend(self, names: frozenset[str] | None) -> Mended:
        """Record by record, in any dialect."""
        molecules = atom_records(self.text, names)
        wide_chains = {
            pdb_dialects.wide_chain(line)
            for lines in molecules
            for line in lines
            if line[20:21] != " "
        }
        records: list[str] = []
        residues: list[Residue] = []
        tails: list[Tail] = []
        for ter_count, lines in enumerate(molecules):
            if parts := [pdb_dialects.mend(line, wide_chains) for line in lines]:
                mended, labels, endings = map(list, zip(*parts, strict=True))
                previous = residues[-1].number if residues else 0
                residues += self._mended_residues(lines, labels, endings, ter_count, previous)
                records += mended
                tails += endings
        return Mended("\n".join(records), *residue_runs(residues), tails)

    def _mended_residues(
        self, lines: list[str], labels: list[Labels], tails: list[Tail], ter_count: int, number: int
    ) -> Iterator[Residue]:
        """Each atom's residue. `number` is that of the residue before the first."""
        last_key = None
        for line, label, tail in zip(lines, labels, tails, strict=True):
            if (key := (label, line[0], tail.segment)) != last_key:
                (name, chain, digits, insertion, columns), initial, segment = last_key = key
                number = pdb_dialects.residue_number(digits, number)
                is_hetero, in_polymer = initial == "H", name in self.header.modified or None
                fields = name, is_hetero, segment, ter_count, in_polymer, columns
                residue = Residue(chain, number, insertion, *fields)
            yield residue


def recognises(content: Content) -> bool:
    """A PDB file has no mark of its own, so any text is tried as one."""
    return True


def read_models(content: Content) -> Iterator[PdbModel]:
    """Models end at ENDMDL, at the next MODEL or, as VMD writes frames, at END."""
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
    """The text between boundaries, with the model number before it and the record after it."""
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
    """Refuse a file that stops within a record, or before an end that it is known to have had."""
    *earlier, last = text[-2000:].rstrip().split("\n")
    is_atom = bool(re.match(ATOM_RECORD, last))
    is_cut = False
    if not text.rstrip(" ").endswith("\n"):
        lengths = [len(line.rstrip()) for line in earlier[1:] if line.startswith(last[:4])]
        is_cut = is_atom and len(last) < min(lengths, default=0) - 2
        is_cut = is_cut or any(record.startswith(last) for record in ("ATOM", "HETATM", "ANISOU"))
    if is_atom and not is_cut:
        try:
            pdb_dialects.mend(last, ())
        except FormatError as error:
            raise FormatError(f"the file is truncated or damaged: {error}") from None
    if is_cut:
        raise FormatError(f"the file is truncated: it ends within the record {last[:80]!r}")
    if needs_end and (is_atom or last.startswith("ANIS")):
        raise FormatError(
            "the file is truncated: no END follows its atoms (add one if it is whole)"
        )


class _AtomColumns(NamedTuple):
    names: Sequence[str]
    coords: Float32Array
    bfactors: Sequence[float]
    occupancies: Sequence[float]
    altlocs: Sequence[str]


class _Builder:
    """Takes the place of Biopython's StructureBuilder, whose tree merges or drops odd residues."""

    def __init__(self) -> None:
        self.atoms: list[tuple[Any, ...]] = []

    def init_atom(self, *values: Any) -> None:
        self.atoms.append(values)

    def _ignore(self, *values: Any) -> None:
        pass

    init_structure = init_model = init_chain = init_seg = init_residue = _ignore
    set_header = get_structure = _ignore
    set_line_counter = abs  # As it is called for each line, a built-in function ignores it sooner.


def _parse_with_biopython(records: str) -> _AtomColumns:
    _check_biopython()
    return _run_parser(records)


@cache
def _check_biopython() -> None:
    """The parser's calls to its builder are not public, so they are tried on a known record."""
    record = "ATOM      1  CA BGLY A   1       1.000   2.000   3.000  0.50 40.00           C  "
    try:
        atoms = _run_parser(record)
        columns = atoms.names, atoms.altlocs, atoms.occupancies, atoms.bfactors
        if columns != (("CA",), ("B",), (0.5,), (40.0,)) or atoms.coords.tolist() != [[1, 2, 3]]:
            raise ValueError("its parser gives wrong values")
    except Exception as error:
        raise unusable_library("biopython", "read PDB files", error) from None


def _run_parser(records: str) -> _AtomColumns:
    if not records:
        return _AtomColumns((), np.empty((0, 3), np.float32), (), (), ())
    builder = _Builder()
    biopython = import_alone("Bio.PDB.PDBParser")
    parser = biopython.PDBParser(PERMISSIVE=False, structure_builder=builder)
    try:
        parser.get_structure("", io.StringIO(records))
    except biopython.PDBConstructionException:
        numbers = records.split("\n")[len(builder.atoms)][30:66]
        raise FormatError(f"invalid numbers in an atom record: {numbers!r}") from None
    names, positions, bfactors, occupancies, altlocs, *_ = zip(*builder.atoms, strict=True)
    coords = np.frombuffer(b"".join(positions), positions[0].dtype).reshape(-1, 3)
    return _AtomColumns(names, coords, bfactors, occupancies, altlocs)
