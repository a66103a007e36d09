"""The page of a search for a site: a list of the matches, each on the site in 3D."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lovoalign_dfo.alignment.outputs.page import input_markup
from lovoalign_dfo.report.columns import TextTable
from lovoalign_dfo.report.html import saving
from lovoalign_dfo.report.html.frame import (
    Data,
    Part,
    figures_table,
    html_text,
    packed,
    table_section,
    without_folders,
)
from lovoalign_dfo.report.html.listing import Cell, Heading, ListedRow, RowGroup, list_page
from lovoalign_dfo.report.html.measures import measure
from lovoalign_dfo.report.html.scene import drawing, loose_atoms, principal_axes_view
from lovoalign_dfo.sites.api import SiteJob
from lovoalign_dfo.sites.outputs import match_table, residues_text, summary
from lovoalign_dfo.sites.query import Site
from lovoalign_dfo.sites.result import SiteMatch
from lovoalign_dfo.sites.targets import whole_target
from lovoalign_dfo.structure.all_atoms import MovedStructure, selected_model
from lovoalign_dfo.structure.chemistry import name_of
from lovoalign_dfo.structure.named_ligands import least_distances
from lovoalign_dfo.structure.selecting import ReadOptions, Selector
from lovoalign_dfo.structure.selection_syntax import ChainSelection, residue_name
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import IDENTITY, Transform

_MAX_ROWS = 200
_MAX_FILES_READ = 50  # Later rows are drawn from their stored atoms, and so have no ligands.
_LIGAND_REACH = 8.0  # Å from an atom of the site to a ligand that is drawn
_ATOMS = {
    "backbone": "N, Cα, C and Cβ, as in a homologous site",
    "functional": "the ends of the side chains, as in a convergent site",
    "trace": "a backbone that is estimated from Cα atoms",
}
_HEADINGS = (
    Heading("Target", lower_is_better=True),
    Heading("E-value", lower_is_better=True, is_sorted=True),
    Heading(measure("rmsd").heading, lower_is_better=True),
    Heading("Matched by", lower_is_better=True),
    Heading("Types", lower_is_better=True),
    Heading("Residues", lower_is_better=False),
)


def site_page(database: str, job: SiteJob) -> str:
    """Render a site's best matches as an offline HTML page, with their side chains and ligands."""
    matches, scenes = job.matches[:_MAX_ROWS], _Scenes(job)
    rows = (
        ListedRow(match.target, _cells(match), partial(scenes.of_match, rank))
        for rank, match in enumerate(matches)
    )
    heading = f"The best {len(matches)}" if len(matches) < len(job.matches) else ""
    table = "".join(match_table(job.matches))
    return list_page(
        f"{job.site.name}: {summary(job)} of {without_folders(database)}",
        _HEADINGS,
        [RowGroup(heading, rows, scenes.of_query)],
        saving.saved_file("Table", "TSV: every match", "matches.tsv", table),
        ("pair.js", "site.js"),
        footer=f"Each target is superposed on the site. The first {_MAX_FILES_READ} have the "
        f"ligands within {_LIGAND_REACH:g} Å, if their files are at hand.",
    )


def _cells(match: SiteMatch) -> list[Cell]:
    """Format a match's scores and residues as the cells of its row."""
    return [
        Cell(f"{match.e_value:.2g}", f"{match.e_value:.6g}"),
        Cell(measure("rmsd").text(match.rmsd), f"{match.rmsd:.6g}"),
        Cell(match.matched_by, match.matched_by),
        Cell(html_text(match.sequence), match.sequence),
        Cell(html_text(residues_text(match).replace(",", ", ")), match.n_matched),
    ]


class _Scenes:
    """The maker of a page's packed scenes: the site in its chains, and each match in its own."""

    def __init__(self, job: SiteJob) -> None:
        self._job = job
        self._chains, self._indices = _whole_chains(job.site)
        self._view = principal_axes_view(job.site.structure.coords)

    def of_query(self) -> str:
        """Encode the drawing of the query."""
        side = self._side(self._chains, self._indices, IDENTITY, "query", "Site")
        return packed({"mobile": side})

    def of_match(self, rank: int) -> str:
        """Encode the drawing of one match, its pairs of residues and its figures."""
        store, found, match = self._job.store, self._job.found[rank], self._job.matches[rank]
        target = whole_target(store, found.entries, reads_file=rank < _MAX_FILES_READ)
        starts = np.cumsum([0, *store.lengths[found.entries][:-1]]).tolist()
        start_of = dict(zip(found.entries, starts, strict=True))
        partners = [place and start_of[place[0]] + place[1] for place in found.residues]
        pairs = [(i, j) for i, j in zip(self._indices, partners, strict=True) if j is not None]
        own, others = np.transpose(pairs)
        offsets = match.transform.apply(self._chains.coords[own]) - target.coords[others]
        distances = np.linalg.norm(offsets, axis=1)
        rows: list[tuple[str, ...]] = [
            (_label(self._chains, i), _label(target, j), f"{distance:.2f}")
            for (i, j), distance in zip(pairs, distances, strict=True)
        ]
        table = TextTable("Residues", ("Site", "Match", "Between Cα atoms (Å)"), rows)
        parts = [Part(row[0], [(i, i + 1)]) for row, (i, _) in zip(rows, pairs, strict=True)]
        motion = match.transform.inverse()
        return packed(
            {
                "target": self._side(
                    target, others.tolist(), motion, "target", "Match, superposed"
                ),
                "pairs": pairs,
                "distances": distances.round(2).tolist(),
                "facts": self._facts(match, target),
                "details": table_section(table, parts),
            }
        )

    def _facts(self, match: SiteMatch, target: Structure) -> str:
        """Render the names of the query and a target, and a match's figures, as HTML."""
        figures = (
            ("E-value", f"{match.e_value:.2g}", "how many as good would occur by chance"),
            ("RMSD", measure("rmsd").text(match.rmsd, with_unit=True), _ATOMS[match.matched_by]),
            ("Residues", f"{match.n_matched} of {len(match.residues)}", ""),
        )
        return (
            input_markup("mobile", "query", self._chains)
            + input_markup("target", "target", target, match.target)
            + figures_table(figures)
        )

    def _side(
        self, chains: Structure, indices: Sequence[int], motion: Transform, noun: str, label: str
    ) -> Data:
        """Return the data by which the page draws some chains, and saves some of their residues."""
        model = MovedStructure(chains, [motion]).selected_model()
        atoms = model.atoms
        wanted = {(chains.chain_ids[k], chains.residue_ids[k]) for k in indices}
        labels = zip(model.chain, (each.id for each in atoms.atom_residues()), strict=True)
        is_own = np.array([each in wanted for each in labels]) & model.in_polymer
        rows = np.flatnonzero(~model.in_polymer & ~atoms.is_water)
        near = rows[least_distances(atoms.coords[rows], atoms.coords[is_own]) <= _LIGAND_REACH]
        shown = model.take(is_own | np.isin(atoms.residue_index, atoms.residue_index[near]))
        contents = "its residues and their ligands" if len(near) else "its residues"
        name = saving.cif_name(chains, noun)
        return drawing(chains, motion.apply(chains.coords), shown, self._view) | {
            "noun": noun,
            "sideChains": loose_atoms(atoms.take(is_own), self._view),
            "file": saving.cif_file(label, contents, name, partial(saving.atoms_cif, shown)),
        }


def _whole_chains(site: Site) -> tuple[Structure, list[int]]:
    """Return the whole chains that a site lies in, and its residues' indices in them."""
    own, model = site.structure, selected_model(site.structure)
    fields = {"name": own.name, "model": own.model, "_source": own._source}
    selector = Selector(model.atoms, ReadOptions(), model.polymers, **fields)
    chains = selector.structure(list(map(ChainSelection, own.chains)))
    starts = map(chains.chain_ids.index, own.chain_ids)
    return chains, [start + place for start, place in zip(starts, site.places, strict=True)]


def _label(structure: Structure, index: int) -> str:
    """Name a residue by its type, chain and number, as in `HIS A:57`."""
    return f"{name_of(structure.sequence[index])} {residue_name(structure, index)}"
