"""Residues come in the order typed under pairing by index, and in the file's order otherwise."""

import pytest

from lovoalign_dfo import align, align_many

TYPED = "A:50,25-26,B:27,A:82,50"
IN_TYPED_ORDER = ["A50", "A25", "A26", "B27", "A82"]


def labels(structure):
    return list(map(str.__add__, structure.chain_ids, structure.residue_ids))


@pytest.mark.parametrize("run", [align, lambda *inputs, **how: next(align_many(*inputs, **how))])
def test_only_pairing_by_index_takes_the_typed_order(structures, run):
    inputs = f"{structures}/1hpv.pdb:{TYPED}", f"{structures}/1hpv.pdb:A:1-5"
    assert labels(run(*inputs, pairs="index").mobile) == IN_TYPED_ORDER
    assert labels(run(*inputs).mobile) == ["A25", "A26", "A50", "A82", "B27"]


def test_the_commands_pair_as_typed(structures, command):
    inputs = f"{structures}/1hpv.pdb:A:25,50", f"{structures}/1hpv.pdb:A:50,25"
    table = command("align", *inputs, "--pairing", "index", "--pair-table", "-").out
    rows = [line.split("\t") for line in table.splitlines()[1:]]
    assert [(row[1], row[5]) for row in rows] == [("25", "50"), ("50", "25")]
    flags = "--pairing index --columns aligned_mobile,aligned_target --filter-only query"
    table = command("batch", *inputs, *flags.split(), "--superposed", "moved").out
    assert table.splitlines()[1].split("\t")[2:] == ["DI", "ID"]
