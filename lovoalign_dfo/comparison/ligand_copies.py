"""The ligands of a model that may fill each binding site of the reference, and their atom pairs."""

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.metrics.ligand_rmsd import bond_graph, match_ligands, may_match
from lovoalign_dfo.metrics.symmetric_rmsd import BondGraph, Match
from lovoalign_dfo.structure.ligands import SmallMolecule
from lovoalign_dfo.structure.pockets import Site
from lovoalign_dfo.structure.transform import Transform

_TIE = 1e-9  # Å between two RMSDs that count as equal


class LigandCopies:
    """Groups of a model's atoms that may be copies of the reference's ligands. They may overlap.

    Args:
        sites: The reference's ligands.
        molecules: The groups that may match a ligand whole or in part.
        regrouped: Further groups, which may match only whole.
    """

    def __init__(
        self, sites: list[Site], molecules: list[SmallMolecule], regrouped: list[SmallMolecule]
    ) -> None:
        self.sites, self.molecules = sites, molecules + regrouped
        self.centres = np.array([each.coords.mean(axis=0) for each in self.molecules]).reshape(
            -1, 3
        )
        self._sizes = np.array([len(each.names) for each in self.molecules])
        self._radii = np.array(list(map(_radius, self.molecules)))
        self.cut_short: set[int] = set()
        """The sites for which a search over the pairings of atoms did not finish."""
        kinds = {(site.ligand.name, site.ligand.formula): site.ligand for site in sites}
        candidates = {
            kind: [
                index
                for index, copy in enumerate(self.molecules)
                if copy.formula == ligand.formula
                or (index < len(molecules) and may_match(ligand, copy))
            ]
            for kind, ligand in kinds.items()
        }
        self.candidates = [candidates[site.ligand.name, site.ligand.formula] for site in sites]
        """For each site, the indices of the `molecules` whose formulas and names allow a match."""
        self._matches: dict[tuple[BondGraph, int], Match] = {}

    def centre_errors(self, site: int, copies: Integers) -> Floats:
        """Return how many Å the centres of a site's ligand and of each copy may be off in a match.

        That is the greatest distance from the larger one's centre to that of its paired atoms.
        """
        ligand = self.sites[site].ligand
        ratios = self._sizes[copies] / len(ligand.names)
        return np.maximum(self._radii[copies] * (ratios - 1), _radius(ligand) * (1 / ratios - 1))

    def known_match(self, site: int, copy: int, fit: Transform) -> Match | None:
        """Return what `match` would, from the pairings that it found at a like site; or else None.

        Pairing distorted atoms is slow, and a homomer may have each ligand at each of many sites.
        """
        ligand = self.sites[site].ligand
        match = self._matches.get((bond_graph(ligand), copy))
        return match.at(ligand.coords, fit.apply(self.molecules[copy].coords)) if match else None

    def match(self, site: int, copy: int, fit: Transform) -> Match:
        """Pair the atoms of a site's ligand with those of a ligand of the model, moved by `fit`.

        A partial match is refused if an overlapping group of atoms matches more of the ligand, or
        as much of it as closely with fewer atoms to spare.
        """
        ligand, found = self.sites[site].ligand, self.molecules[copy]
        if not (match := match_ligands(ligand, found, fit)).is_exact:
            self.cut_short.add(site)
        if match.n_atoms and found.formula != ligand.formula:
            for other in map(self.molecules.__getitem__, self.candidates[site]):
                if other is not found and not other.rows.isdisjoint(found.rows):
                    rival = match_ligands(ligand, other, fit)
                    is_tighter = (
                        len(other.rows) < len(found.rows) and rival.rmsd <= match.rmsd + _TIE
                    )
                    if rival.n_atoms > match.n_atoms or (
                        rival.n_atoms == match.n_atoms and is_tighter
                    ):
                        return Match(np.inf)
        if match.is_exact and match.is_listed:
            self._matches[bond_graph(ligand), copy] = match
        return match


def _radius(molecule: SmallMolecule) -> float:
    """Return the greatest distance in Å from a molecule's centre to one of its atoms."""
    return float(np.linalg.norm(molecule.coords - molecule.coords.mean(axis=0), axis=1).max())
