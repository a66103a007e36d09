"""TM-score and GDT beside the TMscore program (Debian's tm-align and theseus-examples)."""

import argparse
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from lovoalign_dfo import Structure, align, read_structure
from lovoalign_dfo.io.reading import as_structure, read_models
from lovoalign_dfo.io.writing import write_structure
from lovoalign_dfo.structure.all_atoms import MovedStructure
from scripts.datasets.sets import data_folder, load_pairs


def tmscore(model: Structure, native: Structure) -> list[float]:
    """Its TM-score, GDT-TS and GDT-HA."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, name) for name in ("model.pdb", "native.pdb")]
        for path, read in zip(paths, (model, native), strict=True):
            # Only the chosen residues, so that both programs see the same atoms.
            bare = Structure(
                read.coords, read.sequence, read.chain_ids, read.residue_ids, read.is_nucleic
            )
            write_structure(MovedStructure(bare), path)
        printed = subprocess.run(["TMscore", *paths], capture_output=True, text=True, check=True)
    scores = re.findall(r"^(?:TM|GDT-TS|GDT-HA)-score *= *([\d.]+)", printed.stdout, re.MULTILINE)
    return list(map(float, scores))


def curated_pairs(name: str) -> list[tuple[Structure, Structure]]:
    """Return the residues that each reference alignment pairs, numbered alike."""
    cases = []
    for pair in load_pairs(name):
        i, j = np.array(sorted(pair.reference)).T
        model, native = pair.mobile.coords[i].round(3), pair.target.coords[j].round(3)
        cases.append((as_structure(model, "model"), as_structure(native, "native")))
    return cases


def table_row(name: str, pairs: list[tuple[Structure, Structure]]) -> str:
    results = [align(*pair, pairs="number") for pair in pairs]
    start = time.process_time()
    ours = [(each.tm_score_target, each.gdt_ts, each.gdt_ha) for each in results]
    milliseconds = 1e3 * (time.process_time() - start) / len(pairs)
    gains = np.round(ours, 4) - [tmscore(*pair) for pair in pairs]
    cells = [f"{column.min():+z.4f}, {column.mean():+z.4f}" for column in gains.T]
    return f"| {name} | {len(pairs)} | {' | '.join(cells)} | {milliseconds:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--examples", type=Path, default=Path("/usr/share/doc/theseus/examples"))
    files = data_folder() / "files"
    ensembles = [*sorted(parser.parse_args().examples.glob("*.pdb.gz"))]
    ensembles += [files / "ordinary" / name for name in ("1l2y.pdb.gz", "1LCD.pdb.gz")]
    cases = {}
    for path in ensembles:
        first, *others = read_models(path)
        cases[path.name] = [(model, first) for model in others]
    closed, opened = (read_structure(files / "cases" / f"{n}ake.pdb.gz") for n in (1, 4))
    cases["1ake and 4ake"] = [(closed, opened), (opened, closed)]
    apo, holo = (read_structure(files / "cases" / name) for name in ("1cfd.pdb", "1cll.pdb"))
    cases["1cfd and 1cll"] = [(apo, holo), (holo, apo)]
    human, rat = (read_structure(files / "predicted" / f"P0{n}.pdb.gz") for n in (5067, 8592))
    cases["human and rat APP"] = [(human, rat)]
    cases["HOMSTRAD"] = curated_pairs("homstrad")
    align(apo, holo, pairs="number").report()  # loads the kernels
    print("Ours less TMscore's: the lowest, then the mean.\n")
    print("| case | pairs | TM-score | GDT-TS | GDT-HA | ms for GDT |\n|---|---|---|---|---|---|")
    for name, pairs in cases.items():
        print(table_row(name, pairs))


if __name__ == "__main__":
    main()
