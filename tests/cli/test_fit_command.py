import csv
import json
from pathlib import Path

import numpy as np
import pytest

from lovoalign_dfo import fit_ensemble, read_structure


def column(text, name):
    return [float(row[name]) for row in csv.DictReader(text.splitlines(), delimiter="\t")]


def test_every_output_agrees_with_python(command, structures):
    path = structures / "2sdf.pdb.gz"
    fit = fit_ensemble(path, fraction=0.6, reference=2, scan=True)
    files = (
        "-o out.cif --frame-table f.tsv --residue-table r.tsv --fraction-table s.tsv --plot p.png"
    )
    status, out, err = command("fit", path, "--fraction", 0.6, "--reference", 2, *files.split())
    assert (status, err) == (0, "")
    assert "40 of 67 residues" in out
    for file, name, expected in [
        ("f.tsv", "rmsd_rest", fit.rmsd_rest),
        ("r.tsv", "rmsf", fit.rmsf),
        ("r.tsv", "core_frequency", fit.core_frequency),
        ("s.tsv", "rmsd_core", fit.scan[:, 1]),
    ]:
        np.testing.assert_allclose(column(Path(file).read_text(), name), expected, atol=1e-4)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    offsets = read_structure("out.cif", model=7).coords - fit.reference.coords
    assert np.sqrt(3 * np.square(offsets).mean()) == pytest.approx(fit.rmsd_all[6], abs=1e-3)
    ranges = "".join(out.partition("half of the frames")[2].split())
    assert len(read_structure(f"{path}:{ranges}")) == (fit.core_frequency >= 0.5).sum()


def test_printed_outputs(command, structures):
    path = structures / "2sdf.pdb.gz"
    record = json.loads(command("fit", path, "--json").out)
    table = command("fit", path, "--frame-table", "-").out
    np.testing.assert_allclose(column(table, "rmsd_core"), record["rmsd_core"], atol=1e-4)
    assert (len(record["transforms"]), record["n_core"]) == (10, 47)


def test_a_single_model_is_pointed_out(command, structures):
    status, _, err = command("fit", structures / "1hpv.pdb")
    assert status == 0
    assert "only one frame" in err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--fraction 0", "above 0"),
        ("--plot p.bmp", "name the plot"),
        ("--json --frame-table -", "only one"),
        ("--reference 11", "no frame 11"),
        ("--reference absent.pdb", "no such file"),
    ],
)
def test_refusals(flags, cause, command, structures):
    status, out, err = command("fit", structures / "2sdf.pdb.gz", "-o", "out.pdb", *flags.split())
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert cause in err
    assert not list(Path().iterdir())
