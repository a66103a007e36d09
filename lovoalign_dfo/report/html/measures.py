"""The one name, number format and explanation that each measure has on every page."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from lovoalign_dfo.common.text import one_line

_ABSENT = "-"


class Measure(NamedTuple):
    """How the pages show a measure."""

    name: str
    format: str = ""
    """The format specification of a floating-point value."""
    unit: str = ""
    meaning: str = ""
    """What it is in a comparison of a model with its reference."""

    @property
    def heading(self) -> str:
        """The name with any unit, for the top of a column."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def text(self, value: Any, *, with_unit: bool = False) -> str:
        """Format a value of this measure, which may be None."""
        if value is None:
            return _ABSENT
        text = format(value, self.format) if isinstance(value, float) else one_line(str(value))
        return f"{text} {self.unit}".rstrip() if with_unit else text


def _score(name: str, meaning: str) -> Measure:
    return Measure(name, ".4f", meaning=meaning)


def _share(name: str, meaning: str) -> Measure:
    return Measure(name, ".3f", meaning=meaning)


def _length(name: str, meaning: str) -> Measure:
    return Measure(name, ".2f", "Å", meaning)


_GDT_MEANING = "by reference length, at each cutoff's best superposition"
_MEASURES = {
    "tm_score": _score("TM-score", "by reference length, at its best superposition"),
    "gdt_ts": _score("GDT-TS", _GDT_MEANING),
    "gdt_ha": _score("GDT-HA", _GDT_MEANING),
    "rmsd": _length("RMSD", "of all paired residues, after a least-squares fit on them"),
    "lddt": _score("lDDT", "of all heavy atoms, with no superposition"),
    "lddt_ca": _score("lDDT-Cα", "of Cα or C3′ atoms, with no superposition"),
    "dockq": _share("DockQ", "the quality of the interfaces, from 0 to 1"),
    "dockq_mapped": _share("DockQ, mapped", "over the interfaces whose chains the model has"),
    "capri": Measure("CAPRI class", meaning="by DockQ"),
    "fnat": _share("Fnat", "the share of the reference's contacts that the model has"),
    "fnonnat": _share("Fnonnat", "the share of the model's contacts that the reference lacks"),
    "irmsd": _length("iRMSD", "of the interface's backbone, after a fit on it"),
    "lrmsd": _length("LRMSD", "of the shorter side, after a fit on the longer"),
    "rmsd_measured": _length("Measured RMSD", "of the measured part, at the superposition shown"),
    "ligand": Measure("Ligand", meaning="the reference's largest that the model has"),
    "ligand_rmsd": _length("Ligand RMSD", "after a fit on the ligand's pocket"),
    "ligand_coverage": _share("Atoms matched", "as a share of the larger of the two ligands"),
    "bisyrmsd": _length("BiSyRMSD", "of the ligand, after a fit on the Cα atoms within 4 Å"),
    "lddt_pli": _score("lDDT-PLI", "the lDDT of the contacts between ligand and polymer"),
    "pocket_rmsd": _length("Pocket RMSD", "of the atoms that BiSyRMSD fits on"),
    "plddt": Measure("pLDDT", ".1f", meaning="the model's mean confidence, from 0 to 100"),
    "iptm": _share("ipTM", "the predictor's own"),
    "ptm": _share("pTM", "the predictor's own"),
    "ranking_score": _share("Ranking score", "the predictor's own"),
    "coverage": _share("Coverage", "the share of the reference's residues that the model has"),
    "sequence_identity": _share("Identity", "the share of the pairs that have the same residue"),
    "missing_chains": Measure("Missing chains", meaning="which the RMSD leaves out"),
    "motion_angle": Measure("Turn", ".1f", "degrees", "of the measured part, onto the reference"),
}


def measure(attribute: str) -> Measure:
    """Return how the pages show a result's attribute, such as `tm_score` or a user's `rmsd_H3`."""
    if attribute in _MEASURES:
        return _MEASURES[attribute]
    kind, _, name = attribute.partition("_")
    if kind == "rmsd":
        return _length(f"RMSD of {name}", "of its measured part, after a fit on its fitted part")
    if kind == "plddt":
        return _MEASURES[kind]._replace(name=f"pLDDT of {name}", meaning="of its measured part")
    return Measure(attribute.replace("_", " ").capitalize(), ".3f")


def explained(measures: Iterable[Measure]) -> str:
    """Explain some measures in one line of small print, for the foot of their table."""
    return " ".join(f"{each.name}: {each.meaning}." for each in measures if each.meaning)
