"""The reading flags of `align`, and what it says on standard error."""

import io
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support.chains import moved, random_chain

from lovoalign_dfo.structure.chemistry import name_of

CHAIN = random_chain(40, 5) + 25
MATE = CHAIN * [-1, -1, 1]
TWOFOLD = """\
REMARK 350 BIOMOLECULE: 1
REMARK 350 APPLY THE FOLLOWING TO CHAINS: A
REMARK 350   BIOMT1   1  1.000000  0.000000  0.000000        0.00000
REMARK 350   BIOMT2   1  0.000000  1.000000  0.000000        0.00000
REMARK 350   BIOMT3   1  0.000000  0.000000  1.000000        0.00000
REMARK 350   BIOMT1   2 -1.000000  0.000000  0.000000        0.00000
REMARK 350   BIOMT2   2  0.000000 -1.000000  0.000000        0.00000
REMARK 350   BIOMT3   2  0.000000  0.000000  1.000000        0.00000
"""


def records(coords, chain="A", numbers=None, bfactors=90.0, sequence_seed=0):
    letters = np.random.default_rng(sequence_seed).choice(list("ACDEFGHIKLMNPQRSTVWY"), len(coords))
    numbers = range(1, len(coords) + 1) if numbers is None else numbers
    rows = zip(letters, numbers, coords, np.broadcast_to(bfactors, len(coords)), strict=True)
    return "".join(
        f"ATOM  {n:5}  CA  {name_of(letter)} {chain}{n:4}    "
        f"{x:8.3f}{y:8.3f}{z:8.3f}  1.00{b:6.2f}\n"
        for letter, n, (x, y, z), b in rows
    )


def as_models(*chains):
    return "".join(f"MODEL     {k:4}\n{records(each)}ENDMDL\n" for k, each in enumerate(chains, 1))


@pytest.fixture
def run(command):
    Path("chain.pdb").write_text(records(CHAIN))
    Path("dimer.pdb").write_text(records(CHAIN) + "TER\n" + records(MATE, "B"))
    Path("half.pdb").write_text(TWOFOLD + records(CHAIN))
    Path("copies.pdb1").write_text(as_models(CHAIN, MATE))
    Path("nmr.pdb").write_text(as_models(CHAIN, CHAIN * 1.1))

    def run(arguments):
        status, out, err = command("align", *arguments.split(), "--json")
        return json.loads(out) if status == 0 else None, err

    return run


@pytest.mark.parametrize("file", ["half.pdb", "copies.pdb1"])
def test_an_assembly_is_offered_and_built(run, file):
    result, err = run(f"dimer.pdb {file} --mode complex")
    assert (result["n_aligned"], err.count("\n")) == (40, 1)
    assert "--assembly 1" in err
    for arguments, notice in [
        (f"dimer.pdb {file} --assembly 1", "dimer.pdb: describes no assembly"),
        (f"{file} dimer.pdb --assembly 1", "dimer.pdb: describes no assembly"),
        (f"dimer.pdb {file} --target-assembly 1", ""),
        (f"{file} half.pdb --assembly 1", ""),
    ]:
        result, err = run(f"{arguments} --mode complex")
        assert (result["n_aligned"], round(result["tm_score_target"], 4)) == (80, 1)
        assert notice in err if notice else not err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("dimer.pdb half.pdb --assembly 2", "half.pdb: no assembly '2'; it has 1"),
        ("dimer.pdb half.pdb --mobile-assembly 1", "dimer.pdb: no assembly '1'"),
        ("dimer.pdb chain.pdb --assembly 1", "neither dimer.pdb nor chain.pdb"),
        ("dimer.pdb dimer.pdb dimer.pdb", "batch --superposed DIR"),
    ],
)
def test_refusals_say_what_to_do(run, arguments, cause):
    result, err = run(arguments)
    assert (result, err.count("\n")) == (None, 1)
    assert cause in err


def test_standard_input_may_lack_the_assembly(run, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("dimer.pdb").read_bytes())))
    result, err = run("- half.pdb --assembly 1 --mode complex")
    assert result["n_aligned"] == 80
    assert "-: describes no assembly" in err


def test_a_collection_may_have_files_without_the_assembly(run, command):
    line = "batch dimer.pdb half.pdb --assembly 1 --mode complex --columns n_aligned"
    status, out, err = command(*line.split())
    assert (status, out.split()[-1]) == (0, "80")
    assert "dimer.pdb: describes no assembly" in err


def test_a_flag_for_one_structure_overrides_that_for_both(run):
    result, err = run("nmr.pdb nmr.pdb --model 2 --target-model 1")
    assert (result["mobile"]["model"], result["target"]["model"], err) == (2, 1, "")
    assert "model 1 of 2; --target-model" in run("chain.pdb nmr.pdb")[1]


def test_an_experimental_structure_is_not_filtered(run):
    Path("model.pdb").write_text(records(CHAIN, bfactors=[40] * 5 + [90] * 35))
    Path("crystal.pdb").write_text("EXPDTA    X-RAY DIFFRACTION\n" + records(CHAIN, bfactors=20))
    result, err = run("model.pdb crystal.pdb --min-plddt 70")
    assert (result["length_mobile"], result["length_target"]) == (35, 40)
    assert "model.pdb: --min-plddt kept 35 of 40" in err
    assert "crystal.pdb: was left whole" in err


def test_chains_left_out(run):
    _, err = run("dimer.pdb dimer.pdb")
    assert err.count("\n") == err.count("left out: chain B") == 1
    assert "--mode complex" in err
    assert "FILE:CHAIN" in err
    assert "FILE:all" in run("dimer.pdb chain.pdb --pairing number")[1]
    assert not run("dimer.pdb:A dimer.pdb --target-chain B")[1]


@pytest.mark.parametrize("numbers", [range(4, 104), [*range(1, 61), *range(62, 102)]])
def test_equal_numbers_on_different_residues(run, numbers):
    coords = random_chain(100, 1)
    Path("a.pdb").write_text(records(coords))
    Path("b.pdb").write_text(records(coords, numbers=numbers))
    assert "--pairing sequence" in run("a.pdb b.pdb --pairing number")[1]
    result, err = run("a.pdb b.pdb --pairing sequence")
    assert (round(result["tm_score_target"], 4), err) == (1, "")
    assert not run("a.pdb a.pdb --pairing number")[1]


@pytest.mark.parametrize(
    ("core", "tail", "sequence_seed", "is_said"),
    [(90, 30, 0, True), (0.9, 0.3, 0, True), (90, 30, 1, False), (20, 80, 0, False)],
)
def test_loose_parts_of_two_predictions(run, core, tail, sequence_seed, is_said):
    bfactors = [core] * 40 + [tail] * 60
    for name, seed, letters in ("a.pdb", 1, 0), ("b.pdb", 2, sequence_seed):
        coords = np.vstack([CHAIN, moved(random_chain(60, seed), seed, shift=0) + 60])
        Path(name).write_text(records(coords, bfactors=bfactors, sequence_seed=letters))
    assert ("--mode flexible --min-plddt 70" in run("a.pdb b.pdb")[1]) == is_said


def test_one_molecule_out_of_register(run):
    coords = random_chain(100, 1)
    slipped = coords[np.r_[:31, 30:44, 45:100]]
    Path("a.pdb").write_text(records(coords))
    Path("b.pdb").write_text(records(slipped))
    Path("other.pdb").write_text(records(slipped, sequence_seed=1))
    assert "use --pairing sequence" in run("a.pdb b.pdb")[1]
    for arguments in "other.pdb", "b.pdb --pairing sequence", "b.pdb --mode flexible":
        assert not run(f"a.pdb {arguments}")[1]


def test_homologues_are_not_one_molecule_by_their_atoms(command, structures):
    files = structures / "1ldm_A.pdb:A:20-80", structures / "1bdm_A.pdb:A:1-70"
    assert not command("align", *files, "--atom", "heavy").err


def test_human_on_rat_app(command, data):
    human, rat = (data / "files/predicted" / f"{name}.pdb.gz" for name in ("P05067", "P08592"))
    assert "--mode flexible --min-plddt 70" in command("align", human, rat).err


def test_the_pair_table_names_a_bead_and_serves_for_a_c_alpha_too(run, command):
    Path("beads.pdb").write_text(records(CHAIN).replace(" CA ", " BB "))
    command("align", "beads.pdb:A:3-9", "chain.pdb", "--pairing", "number", "--pair-table", "table")
    assert Path("table").read_text().splitlines()[1].split("\t")[3:8:4] == ["BB", "CA"]
    for files in "beads.pdb chain.pdb", "chain.pdb beads.pdb":
        assert run(f"{files} --pairing table")[0]["n_aligned"] == 7


def test_a_plain_alignment_and_its_hints_load_no_slow_modules():
    """A kernel with an array expression would make every run import Numba's compiler for arrays."""
    structures = Path(__file__).parents[2] / "structures"
    program = (
        "import sys; from lovoalign_dfo.cli import main; main(sys.argv[1:]);"
        "print(*sys.modules, file=sys.stderr)"
    )
    command = [
        sys.executable,
        "-c",
        program,
        "align",
        *(structures / f"{name}_A.pdb" for name in ("1ldm", "1bdm")),
    ]
    for _ in range(2):  # The first run may compile.
        loaded = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "lovoalign_dfo.alignment.modes.hinge_screen" in loaded
    assert not {"numba.np.arrayobj", "lovoalign_dfo.inputs.run", "matplotlib"} & set(loaded)
