"""Reading the metadata of a PDB file: title, method, sequences, assemblies, helices, sheets, bonds.

Columns are those of the wwPDB's format guide, version 3.3.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterator

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.formats.pdb_records import two_letter_chains
from lovoalign_dfo.io.formats.values import (
    Problems,
    from_hybrid36,
    integer,
    operator,
    single_spaced,
)
from lovoalign_dfo.structure.chemistry import guess_element, is_unmodified, name_set
from lovoalign_dfo.structure.model import (
    Assembly,
    AtomKey,
    Bond,
    Entity,
    Generator,
    Metadata,
    ResidueKey,
    SecondaryStructure,
    polymer_type,
)

_RECORD = re.compile(r"\n((TITLE |EXPDTA|COMPND|SEQRES|REMARK 350|HELIX |SHEET |SSBOND|LINK  ).*)")
_END_OF_MODEL = re.compile(r"\n(?:MODEL|ENDMDL|END)\b")
# The layout of before 1996 has the entry's id and a line number in columns 73-80.
_LINE_NUMBER = re.compile(r"\d\w{3}[A-Z ][ \d]{2}\d")
# A list of chains goes on after a comma, or in a line that begins with AND CHAINS.
_CHAIN_LIST = re.compile(r".*(?:(?<=,)\n(?!BIOMT).*|\nAND CHAINS:.*)*")

_ATOM_RECORD = re.compile(r"\n(?:ATOM  |HETATM)(.{5}).(.{15})(?:.{49}(.{1,2}))?")
"""Its groups are the serial number, the labels (columns 13-27) and the element."""

_METALS = name_set(
    """LI BE NA MG AL K CA SC TI V CR MN FE CO NI CU ZN GA RB SR Y ZR NB MO TC RU RH PD AG CD IN SN
    SB CS BA LA CE PR ND PM SM EU GD TB DY HO ER TM YB LU HF TA W RE OS IR PT AU HG TL PB BI TH U
    PU AM CM CF"""
)


def read_pdb_metadata(text: str) -> Metadata:
    """Read the metadata from the text of a whole PDB file.

    `text` has a newline before each line. A faulty record raises nothing: it is left out, and
    described in the result's `problems`.
    """
    model = _first_model(text)
    records = defaultdict(list)
    for line, name in _RECORD.findall(model):
        kept = line[:72] if _LINE_NUMBER.fullmatch(line[72:].rstrip()) else line
        records[name.strip()].append(kept.rstrip().ljust(80))
    problems = Problems()
    return Metadata(
        title=_continued(records["TITLE"]),
        method=_continued(records["EXPDTA"]).upper(),
        entities=tuple(_entities(records["SEQRES"], _continued(records["COMPND"]), problems)),
        assemblies=_assemblies(records["REMARK 350"], problems),
        secondary_structure=_secondary_structure(records["HELIX"] + records["SHEET"], problems),
        bonds=_bonds(records["SSBOND"] + records["LINK"], model, text, problems),
        problems=tuple(problems),
    )


def _first_model(text: str) -> str:
    """Return a PDB file's text up to the end of its first model, or all if no other follows.

    Later models may repeat the header.
    """
    atom = _ATOM_RECORD.search(text)
    end = atom and _END_OF_MODEL.search(text, atom.end())
    return text[: end.start()] if end and _ATOM_RECORD.search(text, end.end()) else text


def _continued(lines: list[str]) -> str:
    """Join the text of a record that continues over several lines, such as TITLE."""
    # Some programs begin the text in the columns of the continuation number.
    parts = (line[10:] if re.fullmatch(r" *\d* ?", line[6:10]) else line[6:] for line in lines)
    return single_spaced("".join(parts))


def _entities(seqres: list[str], compound: str, problems: Problems) -> Iterator[Entity]:
    """Yield a polymer entity for each distinct SEQRES sequence, named from the COMPND text."""
    descriptions = _descriptions(compound)
    lines_of_chain = defaultdict(list)
    for line in seqres:
        lines_of_chain[line[10:12].strip()].append(line)
    chains_of_sequence = defaultdict(list)
    for chain, lines in lines_of_chain.items():
        with problems.noting("entities", f"SEQRES of chain {chain!r}"):
            sequence = tuple(name.upper() for line in lines for name in line[18:].split())
            if len(sequence) != (length := integer(lines[0][12:17])):
                raise FormatError(f"it lists {len(sequence)} residues, not {length}")
            chains_of_sequence[sequence].append(chain)
    for number, (sequence, chains) in enumerate(chains_of_sequence.items(), 1):
        description = next((descriptions[chain] for chain in chains if chain in descriptions), "")
        if not descriptions and len(chains_of_sequence) == 1 and "MOL_ID:" not in compound:
            description = compound  # Old files have free text.
        type = polymer_type(sequence)
        yield Entity(str(number), "polymer", description, type, sequence, tuple(chains), ())


def _descriptions(compound: str) -> dict[str, str]:
    """Return the name of each chain's molecule, from the text of the COMPND records."""
    descriptions = {}
    for molecule in compound.split("MOL_ID:"):
        fields = dict(re.findall(r"\b(MOLECULE|CHAIN): ?(.*?) ?(?:; ?(?=[A-Z_]+:|$)|$)", molecule))
        for chain in _chain_ids(fields.get("CHAIN", "")):
            descriptions[chain] = fields.get("MOLECULE", "")
    return descriptions


def _chain_ids(text: str) -> tuple[str, ...]:
    """Split a list of chain ids, in which NULL stands for a blank id."""
    return tuple("" if chain == "NULL" else chain for chain in text.replace(",", " ").split())


def _assemblies(lines: list[str], problems: Problems) -> tuple[Assembly, ...]:
    """Read the biological assemblies from REMARK 350, leaving out any that has a fault."""
    remark = "\n".join(line[10:].strip() for line in lines)
    preface, *parts = re.split(r"BIOMOLECULE *: *(.*)", remark)
    descriptions: dict[str, str] = defaultdict(str)
    # A file with one assembly may leave it unnamed.
    if re.search(r"(?m)^BIOMT\d", preface):
        descriptions["1"] = preface
    for name, description in zip(parts[::2], parts[1::2], strict=True):
        descriptions[name] += description
    assemblies = []
    for name, description in descriptions.items():
        with problems.noting("assemblies", f"REMARK 350, biomolecule {name[:20]!r}", name):
            before, *groups = re.split(r"APPLY THE FOLLOWING TO CHAINS *:", description)
            if not groups or re.search(r"(?m)^BIOMT\d", before):
                raise FormatError("no chains are named before the operators")
            assemblies.append(Assembly(name, tuple(map(_generator, groups)), by_subchain=False))
    return tuple(assemblies)


def _generator(group: str) -> Generator:
    """Read the chains and the BIOMT operators that follow APPLY THE FOLLOWING TO CHAINS."""
    chains = _chain_ids(_CHAIN_LIST.findall(group)[0].replace("AND CHAINS:", ""))
    # A minus sign may touch the number before it.
    rows = [re.sub(r"(?<=\d)-", " -", row) for row in re.findall(r"(?m)^BIOMT(\d.*)", group)]
    if not chains or not rows:
        raise FormatError("a group lacks its chains or its operators")
    operators = []
    for start in range(0, len(rows), 3):
        axes = [row[0] for row in rows[start : start + 3]]
        fields = [row[1:].split() for row in rows[start : start + 3]]
        if axes != ["1", "2", "3"] or not fields[0][:1] == fields[1][:1] == fields[2][:1]:
            raise FormatError("an operator lacks one of BIOMT1, BIOMT2 and BIOMT3")
        operators.append(operator([row[1:] for row in fields]))
    return Generator(chains, (tuple(operators),))


def _secondary_structure(lines: list[str], problems: Problems) -> tuple[SecondaryStructure, ...]:
    """Read the helices and strands from HELIX and SHEET records."""
    elements = []
    for line in lines:
        with problems.noting("secondary_structure", repr(line[:40].rstrip())):
            class_or_sense = integer(line[38:40].strip() or "0")
            if line.startswith("HELIX"):
                first = _residue_key(line[18:20], line[21:26])
                last = _residue_key(line[30:32], line[33:38])
                elements.append(SecondaryStructure("helix", first, last, class_or_sense))
            else:
                first, sheet = _residue_key(line[20:22], line[22:27]), line[11:14].strip()
                last = _residue_key(line[31:33], line[33:38])
                elements.append(SecondaryStructure("strand", first, last, 0, sheet, class_or_sense))
    return tuple(elements)


def _residue_key(chain: str, number_and_insertion: str) -> ResidueKey:
    """Identify a residue by its chain id and the five columns of its number and insertion code."""
    digits, insertion = number_and_insertion[:4], number_and_insertion[4:].strip()
    if large := from_hybrid36(digits):
        number = large
    elif insertion.isdigit():
        number, insertion = integer(number_and_insertion), ""
    else:
        number = integer(digits)
    return ResidueKey(chain.strip(), number, insertion)


def _bonds(links: list[str], model: str, text: str, problems: Problems) -> tuple[Bond, ...]:
    """Read a PDB file's bonds from its SSBOND, LINK and CONECT records.

    `links` are the SSBOND and LINK records, which give the kinds of their bonds. `model` is the
    text of the first model, and `text` that of the whole file. Bonds to symmetry mates are left
    out.
    """
    if not links and "\nCONECT" not in text:
        return ()
    wide_chains = two_letter_chains(model)
    bonds, to_symmetry_mates = {}, set()
    for line in links:
        with problems.noting("bonds", repr(line[:57].rstrip())):
            bond = _link(line, wide_chains)
            if (line[59:65].strip() or "1555") == (line[66:72].strip() or "1555"):
                bonds[frozenset(bond[:2])] = bond
            else:
                to_symmetry_mates.add(frozenset(bond[:2]))
    for bond in _conect_bonds(model, text, wide_chains, problems):
        pair = frozenset(bond[:2])
        # SSBOND names no conformer, and CONECT repeats bonds to symmetry mates without saying so.
        any_conformer = frozenset(atom._replace(altloc="") for atom in (bond.first, bond.second))
        if linked := bonds.get(pair) or bonds.get(any_conformer):
            bonds[frozenset(linked[:2])] = linked._replace(order=bond.order)
        elif to_symmetry_mates.isdisjoint([pair, any_conformer]):
            bonds[pair] = bond
    return tuple(bonds.values())


def _link(line: str, wide_chains: Container[str]) -> Bond:
    """Read the bond of one SSBOND or LINK record."""
    if line.startswith("SSBOND"):
        first, second = (
            AtomKey(_residue_key(part[3:5], part[6:11]), part[:3].strip(), "SG", "")
            for part in (line[11:22], line[25:36])
        )
        return Bond(first, second, "disulf")
    first, second = _atom_key(line[12:27], wide_chains), _atom_key(line[42:57], wide_chains)
    # The first two columns of an atom's name are its element, unless the name fills all four.
    elements = [
        name[:2] if name[3] == " " else guess_element(atom.name, atom.residue_name)
        for name, atom in ((line[12:16], first), (line[42:46], second))
    ]
    return Bond(first, second, _kind(first, second, elements))


def _atom_key(labels: str, wide_chains: Container[str]) -> AtomKey:
    """Identify an atom from columns 13-27 of its record, which LINK repeats for both its atoms."""
    split = 8 if labels[8:10] in wide_chains else 9
    residue = _residue_key(labels[split:10], labels[10:])
    return AtomKey(residue, labels[5:split].strip().upper(), labels[:4].strip(), labels[4].strip())


def _kind(first: AtomKey, second: AtomKey, elements: list[str]) -> str:
    """Classify the bond between two atoms as a disulfide, a bond to a metal, or covalent."""
    if first.name == second.name == "SG":
        return "disulf"
    for atom, element in zip((first, second), elements, strict=True):
        symbol = element.strip().upper() or guess_element(atom.name, atom.residue_name)
        if symbol in _METALS and not is_unmodified(atom.residue_name):
            return "metalc"
    return "covale"


def _conect_bonds(
    model: str, text: str, wide_chains: Container[str], problems: Problems
) -> Iterator[Bond]:
    """Yield the bonds that CONECT records give between the atoms of the first model."""
    mentions = _conect_pairs(text)
    wanted = {serial for pair in mentions for serial in pair}
    atoms = defaultdict(list)
    for record in _ATOM_RECORD.findall(model if wanted else ""):
        if (serial := _serial(record[0])) in wanted:
            atoms[serial].append(record)
    for pair in dict.fromkeys(tuple(sorted(pair, key=lambda s: (len(s), s))) for pair in mentions):
        with problems.noting("bonds", f"CONECT of {pair[0]!r} and {pair[1]!r}"):
            for serial in pair:
                if len(atoms[serial]) != 1:
                    raise FormatError(f"{len(atoms[serial])} atoms are numbered {serial!r}")
            records = [atoms[serial][0] for serial in pair]
            first, second = (_atom_key(record[1], wide_chains) for record in records)
            kind = _kind(first, second, [record[2] for record in records])
            # PyMOL, RDKit and Open Babel name a partner twice for a double bond.
            repeats = max(mentions[pair[0], pair[1]], mentions[pair[1], pair[0]])
            yield Bond(first, second, kind, repeats if repeats in (2, 3) else 0)


def _conect_pairs(text: str) -> Counter[tuple[str, str]]:
    """Count how often each (atom, partner) pair of serial numbers occurs in CONECT records.

    Only the first model that has such records is read.
    """
    mentions: Counter[tuple[str, str]] = Counter()
    if (start := text.find("\nCONECT")) >= 0:
        next_atom = _ATOM_RECORD.search(text, start)
        # Old files list hydrogen bonds and salt bridges after column 31.
        for line in re.findall(r"\nCONECT(.{0,25})", text[start : next_atom and next_atom.start()]):
            atom, *partners = (_serial(line[column : column + 5]) for column in range(0, 25, 5))
            mentions.update((atom, partner) for partner in partners if partner not in ("", atom))
    return mentions


def _serial(columns: str) -> str:
    """Strip the padding from an atom's serial number, which is then compared as text.

    That serves decimal, hexadecimal and hybrid-36 numbers alike.
    """
    return columns.strip().lstrip("0")
