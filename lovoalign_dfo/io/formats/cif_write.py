"""mmCIF text, with the author ids that `Structure` reports."""

from collections.abc import Iterable, Iterator
from itertools import count

from lovoalign_dfo.io.annotation.entities import Inventory, LabelledResidue
from lovoalign_dfo.io.headers.cif_write import BLANK, BLOCK_START, cif_header, loop_start, quote
from lovoalign_dfo.structure.model import FullModel

_ITEMS = """group_PDB id type_symbol label_atom_id label_alt_id label_comp_id label_asym_id
label_entity_id label_seq_id pdbx_PDB_ins_code Cartn_x Cartn_y Cartn_z occupancy B_iso_or_equiv
pdbx_formal_charge auth_seq_id auth_comp_id auth_asym_id auth_atom_id pdbx_PDB_model_num"""
# For many rows, % takes half the time of an f-string.
_ROW = "%s %d %s %s %s %s %.3f %.3f %.3f %.2f %.2f %s %s %s %d\n"


def cif_text(
    models: Iterable[FullModel], several: bool, of_one_entry: bool = True
) -> Iterator[str]:
    """Every row has its model number, so `several` changes nothing."""
    serials, inventory = count(1), None
    for model in models:
        if inventory is None:
            inventory = Inventory(model)
            yield from cif_header(inventory) if of_one_entry else [BLOCK_START]
            yield loop_start("atom_site", _ITEMS)
        elif not of_one_entry:
            inventory = Inventory(model)
        yield "".join(_atom_rows(model, inventory.residues_of(model), serials))
    yield "#\n"


def _atom_rows(
    model: FullModel, residues: list[LabelledResidue], serials: Iterator[int]
) -> Iterator[str]:
    atoms = model.atoms
    names, elements = list(map(quote, atoms.name)), list(map(quote, atoms.elements()))
    altlocs = [quote(altloc) if altloc else "." for altloc in atoms.altloc]
    (x, y, z), charges = atoms.axes_for_writing(), atoms.charge.tolist()
    occupancies, bfactors = atoms.occupancy.tolist(), atoms.bfactor.tolist()
    for each in residues:
        residue = each.residue
        group, residue_name = "HETATM" if residue.is_hetero else "ATOM", quote(residue.name)
        label = (
            f"{residue_name} {quote(each.subchain)} {each.entity_id or '?'} "
            f"{each.position or '.'} {quote(residue.insertion)}"
        )
        author = f"{residue.number} {residue_name} {quote(each.chain, BLANK)}"
        for row in each.rows:
            yield _ROW % (
                group, next(serials), elements[row], names[row], altlocs[row], label,
                x[row], y[row], z[row], occupancies[row], bfactors[row], charges[row] or "?",
                author, names[row], model.number,
            )  # fmt: skip
