"""The outputs of a search for a site: the table of matches, and their superposed files."""

from collections.abc import Iterator, Sequence
from operator import attrgetter

from lovoalign_dfo.batch.columns import ALIGNMENT_COLUMNS
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.report.columns import Column, table_lines
from lovoalign_dfo.report.superposed import StructureFile, SuperposedFolder, write_all
from lovoalign_dfo.sites.api import SiteJob
from lovoalign_dfo.sites.result import SiteMatch
from lovoalign_dfo.sites.targets import has_file, whole_target
from lovoalign_dfo.structure.all_atoms import MovedStructure


def residues_text(match: SiteMatch) -> str:
    """Join a match's residues with commas, with a dot for each that it lacks."""
    return ",".join(residue or "." for residue in match.residues)


COLUMNS = (
    Column("query", attrgetter("query")),
    Column("target", attrgetter("target")),
    Column("e_value", attrgetter("e_value"), ".3g"),
    Column("rmsd", attrgetter("rmsd"), ".3f"),
    Column("matched_by", attrgetter("matched_by")),
    Column("n_matched", attrgetter("n_matched")),
    Column("residues", residues_text),
    Column("sequence", attrgetter("sequence")),
    *(column for column in ALIGNMENT_COLUMNS if column.name == "transform"),
)


def match_table(matches: Sequence[SiteMatch]) -> Iterator[str]:
    """Yield the lines of a tab-separated table with a row for each match."""
    return table_lines(COLUMNS, matches)


def summary(job: SiteJob) -> str:
    """Return a summary of a finished search, such as "12 matches of 3 residues in 500 entries"."""
    size, least = len(job.site.types), job.limits.min_residues
    residues = f"{size} residues" if least == size else f"at least {least} of {size} residues"
    entries = counted(len(job.store), "entry", "entries")
    return f"{counted(len(job.matches), 'match', 'matches')} of {residues} in {entries}"


def note_missing_files(job: SiteJob) -> None:
    """Tell the user if the files of some matches are not there to give their ligands."""
    if count := sum(not has_file(job.store, each.entries[0]) for each in job.found):
        job.run.progress.note(
            f"{count:,} of the matches have no file of their own at hand, so they are shown with "
            "their stored atoms and no ligands; for all atoms, search the files"
        )


def write_superposed(job: SiteJob, folder: SuperposedFolder) -> None:
    """Write each match's file into a folder, moved so that the match lies on the site."""
    paths = folder.reserve(match.target for match in job.matches)
    moved = (
        MovedStructure(whole_target(job.store, found.entries), [match.transform.inverse()])
        for found, match in zip(job.found, job.matches, strict=True)
    )
    write_all(map(StructureFile, moved, paths), len(paths), job.run, "files")
