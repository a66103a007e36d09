from pathlib import Path

import numpy as np
import pytest
from database.samples import moved, pdb_text
from multiple.families import ancestor
from report.html.reader import atoms, model_names

from lovoalign_dfo import read_structure
from lovoalign_dfo.ensemble import fitting


def test_some_frames_are_drawn_and_the_rmsf_is_that_of_all(command, show, monkeypatch):
    monkeypatch.setattr(fitting, "_MAX_SAMPLED_FRAMES", 4)
    frames = np.array([ancestor(30, 0)] * 11)
    frames[:, -1, 0] += np.arange(11)  # Only the last residue moves, by an RMSF of √10.
    models = (f"MODEL {k + 1:8}\n{pdb_text(A=moved(frames[k], k))}ENDMDL\n" for k in range(11))
    Path("run.pdb").write_text("".join(models))
    outputs = "--html", "page.html", "--frame-table", "f.tsv", "--residue-table", "r.tsv"
    command("fit", Path("run.pdb").resolve(), *outputs)
    page = show(Path("page.html"))
    page.check_layout()
    page.check_small_print(Path.cwd())
    assert page.text("h1") == "11 frames fitted on run.pdb, model 1"
    assert "3 evenly spaced frames are drawn" in page.text("#beside")
    assert page.each("#members td:nth-child(3)") == [f"{k / 30**0.5:.2f}" for k in (0, 4, 8)]
    page.tap_at(page.bar(29))
    assert page.text("#readout") == f"A:30 (A): RMSF {10**0.5:.2f} Å, core frequency 0.000"

    for label, path in {"Frames": "f.tsv", "Residues": "r.tsv"}.items():
        assert page.save(label)[2] == Path(path).read_bytes()
    _, name, cif = page.save("Frames, superposed")
    assert (name, model_names(cif)) == (
        "run_fitted.cif",
        {1: "frame_1", 2: "frame_5", 3: "frame_9"},
    )
    saved = np.array([*atoms(cif).values()]).reshape(3, 30, 3)
    assert read_structure(cif, model=3).coords == pytest.approx(saved[2])
    shifts = np.linalg.norm(frames[::4] - frames[0], axis=2)
    assert np.linalg.norm(saved - saved[0], axis=2) == pytest.approx(shifts, abs=0.01)
