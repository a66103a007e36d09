"""Making ready the folder that --superposed names, before any work."""

from collections.abc import Iterable, Sequence

from lovoalign_dfo.cli.output_checks import check_outputs
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.inputs.collector import Collector
from lovoalign_dfo.report.superposed import SuperposedFolder

ONLY_ALIGNED_ATOMS = (
    "a database keeps only the aligned atoms; to write whole structures, give their files"
)


def superposed_folder(
    path: str, store: Store, entries: Sequence[int], collector: Collector
) -> SuperposedFolder:
    """With a file for each of these entries."""
    folder = checked_folder(path, map(store.name, entries), collector)
    note_missing_atoms(store, entries, collector)
    return folder


def checked_folder(path: str, ids: Iterable[str], collector: Collector) -> SuperposedFolder:
    """Creates it. Raises if the file of one of these ids is precious."""
    folder = SuperposedFolder(path, ids)
    collector.input_files.check_none_is(folder.paths)
    folder.create()
    check_outputs([*collector.outputs, *folder.paths], [])
    return folder


def note_missing_atoms(store: Store, entries: Sequence[int], collector: Collector) -> None:
    if not all(map(store.originals.get, entries)):
        collector.progress.note(ONLY_ALIGNED_ATOMS)
