"""`compare` beside TMscore, OpenStructure, DockQ and spyrmsd: its values, CPU time and memory.

It needs Debian's tm-align and python3-ost, and DockQ, spyrmsd and RDKit in a virtual environment of
their own, since DockQ holds NumPy back. It prints each row as it goes, and exits with 1 if a limit
is missed.
"""

import argparse
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from lovoalign_dfo import Comparison, compare, compare_many
from scripts.benchmarks.peers.programs import Peers, as_one_protein, run
from scripts.datasets.sets import data_folder
from tests.support import decoys
from tests.support.decoys import Residue

# The lowest and the highest that ours less the peer's may be
LIMITS = {
    "tm_score": (-0.002, 1),
    "gdt_ts": (-0.005, 1),
    "gdt_ha": (-0.005, 1),
    "rmsd": (-0.005, 0.005),
    "lddt": (-0.002, 0.002),
    "lddt_ca": (-0.002, 0.002),
    "lddt of each residue": (-0.002, 0.002),
    "dockq, each under its best mapping": (-0.005, 1),
    "dockq of each interface": (-0.005, 0.005),
    "fnat": (-0.005, 0.005),
    "fnonnat": (-0.005, 0.005),
    "irmsd": (-0.005, 0.005),
    "lrmsd": (-0.005, 0.005),
    "ligand rmsd": (-0.01, 0.01),
}
DOCKQ_PARTS = {
    "dockq": "DockQ", "fnat": "fnat", "fnonnat": "fnonnat", "irmsd": "iRMSD", "lrmsd": "LRMSD",
}  # fmt: skip
REAL_PAIRS = [
    ("docked.model.pdb.gz", "docked.native.pdb.gz"),
    ("1A2K.model.pdb.gz", "1A2K.pdb.gz"),
    ("1EXB_r_l_b.model.pdb.gz", "1EXB_r_l_b.pdb.gz"),
    ("2hhb.cif.gz", "4hhb.pdb.gz"),
    ("1hho.cif.gz", "4hhb.pdb.gz"),
    ("4ake.pdb.gz", "1ake.pdb.gz"),
    ("1cfd.pdb", "1cll.pdb"),
    ("6tna.pdb.gz", "1ehz.pdb.gz"),
]
DECOY_SOURCES = [
    *("cases/docked.native.pdb.gz", "cases/1A2K.pdb.gz", "cases/2hhb.cif.gz", "cases/1ake.pdb.gz"),
    *("cases/6pp9.pdb.gz", "cases/1cll.pdb", "cases/1ehz.pdb.gz", "ordinary/1LCD.pdb.gz"),
]
# From OpenStructure 2.10's tests: a model, its SDF file, the reference, and the measures of the
# reference's ligands by chain
OPENSTRUCTURE_LIGANDS = [
    ("1r8q.cif.gz", None, "4c0a.cif.gz", "bisyrmsd", {"C": 0.801661, "G": 0.928637}),
    ("1r8q.cif.gz", None, "4c0a.cif.gz", "lddt_pli", {"C": 0.898834, "G": 0.903974}),
    *(
        ("P84080_model_02_nolig.pdb.gz", "{dir}/{name}_ligand_0.sdf", reference, "bisyrmsd", values)
        for reference, values in (
            ("1r8q.cif.gz", {"A": 0.04245}),
            ("1r8q.cif.gz:B", {"B": 0.293993}),
        )
    ),
]
POCKET_SCORER = "lovoalign_dfo.comparison.ligands.score_pockets"
N_TIMED_MODELS = 200
MEASURER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


class Case(NamedTuple):
    name: str
    paths: tuple[Path, Path]
    model: list[Residue]
    reference: list[Residue]
    is_decoy: bool = False


Differences = Callable[[Case, Comparison, Peers], Iterator[tuple[str, float]]]


class Usage(NamedTuple):
    seconds: float
    """Of CPU, with its child processes'."""
    megabytes: float


def cases(scratch: Path, n_decoys: int, first_seed: int) -> Iterator[Case]:
    files = data_folder() / "files"
    for names in REAL_PAIRS:
        model, reference = (files / "cases" / name for name in names)
        yield Case(names[0], (model, reference), decoys.read(model), decoys.read(reference))
    paths = scratch / "decoy.pdb", scratch / "native.pdb"
    for index, source in enumerate(DECOY_SOURCES):
        native = decoys.read(files / source)
        paths[1].write_text(decoys.pdb_text(native))
        for seed in range(first_seed + index * n_decoys, first_seed + (index + 1) * n_decoys):
            paths[0].write_text(decoys.pdb_text(model := decoys.decoy(native, seed)))
            yield Case(f"{source}, seed {seed}", paths, model, native, is_decoy=True)


def differences(case: Case, ours: Comparison, peers: Peers) -> Iterator[tuple[str, float]]:
    """Ours less the peer's, for each of `LIMITS`."""
    joined = as_one_protein(case.model, case.reference, ours.chain_mapping)
    length, is_rna = ours.length_reference, ours.reference.is_nucleic.all()
    d0 = 0.6 * (length - 0.5) ** 0.5 - 2.5 if is_rna else None
    theirs = peers.tmscore(*joined, d0) | peers.lddt(*joined)
    for number, value in theirs.pop("residues").items():
        yield "lddt of each residue", ours.residues[int(number) - 1].lddt - value
    yield from ((name, getattr(ours, name) - value) for name, value in theirs.items())
    if ours.interfaces:
        yield from dockq_differences(case, ours, peers)
    yield from ligand_differences(case, ours, peers)


def dockq_differences(case: Case, ours: Comparison, peers: Peers) -> Iterator[tuple[str, float]]:
    model, reference, flags = *case.paths, []
    if case.is_decoy:
        # DockQ may misplace a gap among repeated letters, so it is given the true numbers.
        model, flags = peers.scratch / "numbered.pdb", ["--no_align"]
        model.write_text(decoys.pdb_text([replace(r, label=r.origin) for r in case.model]))
    theirs = peers.dockq(model, reference, *flags)
    yield "dockq, each under its best mapping", ours.dockq_mapped - theirs["GlobalDockQ"]
    if list(theirs["best_mapping"].items()) != [pair[::-1] for pair in ours.chain_mapping.items()]:
        mapping = f"{''.join(ours.chain_mapping)}:{''.join(ours.chain_mapping.values())}"
        theirs = peers.dockq(model, reference, *flags, "--mapping", mapping)
    mapped = {"".join(sum(i.chains, ())): i for i in ours.interfaces if all(i.model_chains)}
    assert mapped.keys() == theirs["best_result"].keys(), case.name
    for chains, values in theirs["best_result"].items():
        for name, key in DOCKQ_PARTS.items():
            label = "dockq of each interface" if name == "dockq" else name
            yield label, getattr(mapped[chains], name) - values[key]


def ligand_differences(case: Case, ours: Comparison, peers: Peers) -> Iterator[tuple[str, float]]:
    model, reference = (
        {(each.chain, each.label.strip()): each for each in side if each.is_ligand}
        for side in (case.model, case.reference)
    )
    found = [each for each in ours.ligands if each.rmsd is not None]
    if case.is_decoy:
        assert len(found) == len(reference), f"{case.name}: a ligand was not found"
    pairs = []
    for each in found:
        copy = model[each.model_chain, each.model_residue]
        superposed = replace(copy, coords=each.transform.apply(copy.coords.round(3)))
        pairs.append((reference[each.chain, each.residue], superposed))
    for each, rmsd in zip(found, peers.ligand_rmsds(pairs) if pairs else (), strict=True):
        yield "ligand rmsd", each.rmsd - rmsd


def values_agree(peers: Peers, n_decoys: int, first_seed: int, differ: Differences) -> bool:
    found, n_cases, n_missed = defaultdict(list), 0, 0
    print("| case | values | beyond a limit |\n|---|---|---|")
    for case in cases(peers.scratch, n_decoys, first_seed):
        missed, values = {}, list(differ(case, compare(*case.paths), peers))
        for name, difference in values:
            found[name].append(difference)
            if not LIMITS[name][0] <= difference <= LIMITS[name][1]:
                missed[name] = round(difference, 4)
        n_cases, n_missed = n_cases + 1, n_missed + bool(missed)
        print(f"| {case.name} | {len(values):,} | {missed or 'none'} |")
    print(f"\n{n_cases} cases, {n_missed} beyond a limit. Ours less the peer's:\n")
    print("| measure | values | lowest | mean | highest |\n|---|---|---|---|---|")
    for name in filter(found.__contains__, LIMITS):
        figures = " | ".join(f"{each(found[name]):+z.4f}" for each in (min, np.mean, max))
        print(f"| {name} | {len(found[name]):,} | {figures} |")
    return not n_missed


def poses_agree(peers: Peers) -> bool:
    """Against the values in OpenStructure's own tests, and against spyrmsd on docked poses."""
    folder, errors = data_folder() / "samples" / "ligands", []
    print("\n| model | reference | measure | ours | the peer's |\n|---|---|---|---|---|")
    for model, sdf, reference, measure, values in OPENSTRUCTURE_LIGANDS:
        ligands = compare(folder / model, folder / reference, model_ligands=sdf).ligands
        ours = {each.chain: getattr(each, measure) for each in ligands if each.name == "G3D"}
        for chain, value in values.items():
            errors.append(ours[chain] - value)
            print(
                f"| {model} | {reference}, {chain} | {measure} | {ours[chain]:.4f} | {value:.4f} |"
            )
    protein, poses, ligand = (
        folder / f"1G9V_RQ3_{name}"
        for name in ("protein.pdb.gz", "gold_redock.sdf.gz", "ligand.sdf")
    )
    results = compare_many(protein, protein, model_ligands=poses, reference_ligands=ligand)
    docked = np.array([each.ligand_rmsd for each in results]) - peers.pose_rmsds(poses, ligand)
    print(
        f"\n{len(docked)} docked poses, less spyrmsd: {docked.min():+z.4f} to {docked.max():+z.4f}"
    )
    return np.abs([*errors, *docked]).max() <= LIMITS["ligand rmsd"][1]


def ligands_are_fast() -> bool:
    """Measure what BiSyRMSD and lDDT-PLI add to a comparison, by alternate runs without them."""
    files, rng = data_folder() / "files" / "cases", np.random.default_rng(0)
    jobs = {
        "1AKE, 2 ligands": (decoys.read(files / "1ake.pdb.gz"), 8),
        "2HHB, 4 haems": (decoys.read(files / "2hhb.cif.gz"), 4),
        "a ring of 24 chains and haems": (
            decoys.ring(decoys.read(files / "2hhb.cif.gz", "A"), 24, 30),
            1,
        ),
    }
    print("\n| models | CPU s each | without BiSyRMSD and lDDT-PLI | ratio |\n|---|---|---|---|")
    ratios = []
    for name, (native, count) in jobs.items():
        models = [decoys.noisy(native, rng, 0.5) for _ in range(count)]
        texts = list(map(decoys.pdb_text, models))
        reference, seconds = decoys.pdb_text(native), np.zeros((6, 2))
        for turn, side in np.ndindex(seconds.shape):
            results = compare_many(texts, reference, threads=1)
            start = time.process_time()
            with patch(POCKET_SCORER, return_value={}) if side else nullcontext():
                list(results)
            seconds[turn, side] = (time.process_time() - start) / count
        whole, rest = seconds[1:].mean(axis=0)  # The first turn loads the kernels.
        ratios.append(whole / rest)
        print(f"| {name} | {whole:.3f} | {rest:.3f} | {ratios[-1]:.2f} |")
    return max(ratios) < 1.25


def usage(*command: object) -> Usage:
    """By way of a small process, since a child starts with its parent's peak memory."""
    return Usage(*map(float, run(sys.executable, "-c", MEASURER, *command).split()))


def usage_of_compare(scratch: Path, *arguments: object) -> Usage:
    table = scratch / "ranking.tsv"
    return usage(sys.executable, "-m", "lovoalign_dfo", "compare", *arguments, "-o", table)


def write_dimers(scratch: Path, count: int) -> tuple[list[Path], Path]:
    """Decoys of a complex of two chains, and that complex."""
    native = decoys.read(data_folder() / "files" / "cases" / "docked.native.pdb.gz")
    (reference := scratch / "native.pdb").write_text(decoys.pdb_text(native))
    models = [scratch / f"model{seed}.pdb" for seed in range(count)]
    for seed, path in enumerate(models):
        path.write_text(decoys.pdb_text(decoys.decoy(native, seed)))
    return models, reference


def is_fast(peers: Peers) -> bool:
    ours = partial(usage_of_compare, peers.scratch)

    def theirs(model: Path, reference: Path) -> float:
        return usage(*peers.dockq_command(model, reference)).seconds

    files, scratch = data_folder() / "files" / "cases", peers.scratch
    channel = files / "1EXB_r_l_b.model.pdb.gz", files / "1EXB_r_l_b.pdb.gz"
    ours(*channel)  # It may have to compile.
    timed, reference = write_dimers(scratch, N_TIMED_MODELS)

    def share(name: str, used: Usage, peer: float) -> float:
        print(f"| {name} | {used.seconds:.1f} | {peer:.1f} | {used.seconds / peer:.3f} |")
        return used.seconds / peer

    print("\n| job | CPU s | DockQ's | share |\n|---|---|---|---|")
    # Ours runs between the halves of DockQ's, so that a drift in the machine's speed cancels.
    before = sum(theirs(model, reference) for model in timed[::2])
    together = ours(*timed, reference, "--fit", "A", "--measure", "B")
    after = sum(theirs(model, reference) for model in timed[1::2])
    shares = [
        share(f"{len(timed)} models", together, before + after),
        share("1EXB", ours(*channel), theirs(*channel)),
    ]

    chain = [each for each in decoys.read(files / "4hhb.pdb.gz", "A") if not each.is_ligand]
    rng, ring = np.random.default_rng(0), decoys.ring(chain, 24, spacing=30)
    paths = scratch / "ring_model.pdb", scratch / "ring.pdb"
    paths[0].write_text(decoys.pdb_text(decoys.swapped(decoys.noisy(ring, rng), rng)))
    paths[1].write_text(decoys.pdb_text(ring))
    print(f"\nA ring of 24 like chains: {ours(*paths).seconds:.1f} s of CPU")
    return shares[0] <= 1 / 5 and shares[1] <= 1 / 3


def is_small(scratch: Path) -> bool:
    models, reference = write_dimers(scratch, 500)
    few, many = (
        usage_of_compare(scratch, *each, reference, "--threads", 1).megabytes
        for each in (models[:50], models)
    )
    print(f"\nPeak memory: {few:.0f} MB for 50 models and {many:.0f} MB for {len(models)}")
    return many < 1.05 * few


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("peers", type=Path, help="the environment of DockQ, spyrmsd and RDKit")
    parser.add_argument("--ost-python", type=Path, default=Path("/usr/bin/python3"))
    parser.add_argument("--decoys", type=int, default=13, help="of each of eight structures")
    parser.add_argument("--seed", type=int, default=0, help="that of the first decoy")
    parser.add_argument("--only", choices=["values", "ligands", "poses", "speed", "memory"])
    arguments = parser.parse_args()
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        peers = Peers(arguments.peers, arguments.ost_python, Path(scratch))
        agree = partial(values_agree, peers, arguments.decoys, arguments.seed)
        checks = {
            "values": partial(agree, differences),
            "ligands": partial(agree, ligand_differences),  # A part of "values"
            "poses": lambda: poses_agree(peers) & ligands_are_fast(),
            "speed": partial(is_fast, peers),
            "memory": partial(is_small, peers.scratch),
        }
        chosen = [arguments.only] if arguments.only else ["values", "poses", "speed", "memory"]
        passed = [checks[name]() for name in chosen]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
