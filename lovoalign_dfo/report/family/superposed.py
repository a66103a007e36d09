"""The members, whole, in the family's frame: as a file for each, or as the models of one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from lovoalign_dfo.common.files import FilePath
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.io.writing import write_models
from lovoalign_dfo.multiple.result import MultipleAlignment
from lovoalign_dfo.report.structure_files import StructureFile, open_file_writer
from lovoalign_dfo.structure.full_model import FullModel
from lovoalign_dfo.structure.moving import MovedStructure

_UNIT = "superposed structures"


def write_files(
    family: MultipleAlignment, paths: Sequence[str], progress: Progress, cores: int
) -> None:
    progress.begin(_UNIT, len(paths))
    with open_file_writer(cores) as write:
        for _ in write(map(StructureFile, _moved_members(family), paths), len(paths)):
            progress.advance(1)


def write_as_models(family: MultipleAlignment, path: FilePath, progress: Progress) -> None:
    """Model k is member k: the model of its file that was aligned."""

    def models() -> Iterator[FullModel]:
        progress.begin(_UNIT, len(family.structures))
        for number, moved in enumerate(_moved_members(family), start=1):
            yield replace(moved.selected_model(), number=number)
            progress.advance(1)

    write_models(models(), path, several=True, of_one_entry=False)


def _moved_members(family: MultipleAlignment) -> Iterator[MovedStructure]:
    for structure, transform in zip(family.structures, family.transforms, strict=True):
        yield MovedStructure(structure, [transform])
