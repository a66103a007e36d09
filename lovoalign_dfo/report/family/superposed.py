"""The members, whole, in the family's frame: as a file for each, or as the models of one."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from lovoalign_dfo.common.files import FilePath
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.io.writing import write_models, write_structure
from lovoalign_dfo.multiple.result import MultipleAlignment
from lovoalign_dfo.structure.full_model import FullModel
from lovoalign_dfo.structure.moving import MovedStructure


def write_files(family: MultipleAlignment, paths: Sequence[str], progress: Progress) -> None:
    for moved, path in zip(_moved_members(family, progress), paths, strict=True):
        write_structure(moved, path)


def write_as_models(family: MultipleAlignment, path: FilePath, progress: Progress) -> None:
    """Model k is member k: the model of its file that was aligned."""

    def models() -> Iterator[FullModel]:
        for number, moved in enumerate(_moved_members(family, progress), start=1):
            yield replace(moved.selected_model(), number=number)

    write_models(models(), path, several=True, of_one_entry=False)


def _moved_members(family: MultipleAlignment, progress: Progress) -> Iterator[MovedStructure]:
    progress.begin("superposed structures", len(family.structures))
    for structure, transform in zip(family.structures, family.transforms, strict=True):
        yield MovedStructure(structure, [transform])
        progress.advance(1)
