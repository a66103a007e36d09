"""The published programs' values for a model and its reference."""

import json
import re
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

import biotite.structure.info
import gemmi

from tests.support.decoys import Residue, pdb_text

HERE = Path(__file__).parent
PHOSPHATE_AS_CARBOXYLATE = {"OP1": "OD1", "OP2": "OD2", "O1P": "OD1", "O2P": "OD2"}


def run(*command: object, text: str | None = None) -> str:
    arguments = list(map(str, command))
    done = subprocess.run(arguments, input=text, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(arguments)}\n{done.stderr}")
    return done.stdout


@dataclass(frozen=True)
class Peers:
    environment: Path
    """A virtual environment with DockQ, spyrmsd and RDKit."""
    ost_python: Path
    scratch: Path

    def dockq_command(self, model: Path, reference: Path, *flags: object) -> list[object]:
        return [self.environment / "bin" / "DockQ", model, reference, "--n_cpu", 1, *flags]

    def dockq(self, model: Path, reference: Path, *flags: str) -> dict:
        more = "--allowed_mismatches", 5, "--json", self.scratch / "dockq.json"
        run(*self.dockq_command(model, reference, *flags, *more))
        return json.loads((self.scratch / "dockq.json").read_text())

    def tmscore(self, model: list[Residue], reference: list[Residue], d0: float | None) -> dict:
        flags = ["-d", d0] if d0 else []
        printed = run("TMscore", *self._write(model, reference), *flags)
        scores = re.findall(r"^(?:TM|GDT-TS|GDT-HA)-score *= *([\d.]+)", printed, re.MULTILINE)
        scores += re.findall(r"common residues= *([\d.]+)", printed)
        return dict(zip(("tm_score", "gdt_ts", "gdt_ha", "rmsd"), map(float, scores), strict=True))

    def lddt(self, model: list[Residue], reference: list[Residue]) -> dict:
        """By the two rules of OpenStructure 2.10 that 2.3 lacks: no OXT, and OP1 equals OP2."""
        sides = (list(map(_for_lddt, side)) for side in (model, reference))
        printed = run(self.ost_python, HERE / "ost_lddt.py", *self._write(*sides))
        return json.loads(printed.splitlines()[-1])

    def ligand_rmsds(self, pairs: list[tuple[Residue, Residue]]) -> list[float]:
        """Each pair is the reference's and the model's. The bonds are the wwPDB dictionary's."""

        def described(reference: Residue, model: Residue) -> dict:
            template = biotite.structure.info.residue(reference.name)
            rows = [template.atom_name.tolist().index(name) for name in reference.atoms]
            return {
                "reference": reference.coords.tolist(),
                "model": model.coords[list(map(model.first_names.index, reference.atoms))].tolist(),
                "numbers": [gemmi.Element(each).atomic_number for each in reference.elements],
                "bonded": template.bonds.adjacency_matrix()[rows][:, rows].astype(int).tolist(),
            }

        ligands = [described(*pair) for pair in pairs]
        return self._spyrmsd("spyrmsd_rmsd.py", text=json.dumps(ligands))

    def pose_rmsds(self, poses: Path, reference: Path) -> list[float]:
        """Each pose's RMSD in place. RDKit reads the two SDF files for spyrmsd."""
        return self._spyrmsd("spyrmsd_poses.py", poses, reference)

    def _spyrmsd(self, script: str, *arguments: Path, text: str | None = None) -> list[float]:
        python = self.environment / "bin" / "python"
        return json.loads(run(python, HERE / script, *arguments, text=text))

    def _write(self, model: list[Residue], reference: list[Residue]) -> list[Path]:
        paths = [self.scratch / name for name in ("one_model.pdb", "one_reference.pdb")]
        for path, residues in zip(paths, (model, reference), strict=True):
            path.write_text(pdb_text(residues))
        return paths


def as_one_protein(
    model: list[Residue], reference: list[Residue], mapping: dict[str, str]
) -> tuple[list[Residue], list[Residue]]:
    """Both as TMscore and OpenStructure 2.3 need them: one chain of amino acids, numbered alike.

    Residues correspond by their `origin`, so that no sequence alignment has a part in it.
    """
    polymer = [each for each in reference if not each.is_ligand]
    number_of = {(each.chain, each.origin): number for number, each in enumerate(polymer, 1)}

    def converted(residues: list[Residue], chain_of: dict[str, str]) -> list[Residue]:
        numbered = {
            number_of[key]: each
            for each in residues
            if not each.is_ligand and (key := (chain_of.get(each.chain), each.origin)) in number_of
        }
        return [
            replace(_as_amino_acid(each), chain="A", label=f"{number:4} ")
            for number, each in sorted(numbered.items())
        ]

    return converted(model, mapping), converted(polymer, {r.chain: r.chain for r in polymer})


def _as_amino_acid(residue: Residue) -> Residue:
    if "C3'" not in residue.atoms:
        return residue
    atoms = tuple("CA" if atom == "C3'" else atom for atom in residue.atoms)
    return replace(residue, name="GLY", atoms=atoms)


def _for_lddt(residue: Residue) -> Residue:
    """Without OXT. A nucleotide poses as aspartate, whose OD1 and OD2 the peer lets swap."""
    residue = residue.take([row for row, atom in enumerate(residue.atoms) if atom != "OXT"])
    if residue.name != "GLY" or PHOSPHATE_AS_CARBOXYLATE.keys().isdisjoint(residue.atoms):
        return residue
    atoms = tuple(PHOSPHATE_AS_CARBOXYLATE.get(atom, atom) for atom in residue.atoms)
    return replace(residue, name="ASP", atoms=atoms)
