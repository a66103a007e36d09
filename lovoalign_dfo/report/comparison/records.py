"""What is kept of a comparison for the outputs that were asked for."""

from dataclasses import dataclass

from lovoalign_dfo.comparison.result import Comparison
from lovoalign_dfo.io.writing import structure_text
from lovoalign_dfo.report.comparison.page import model_scene
from lovoalign_dfo.report.comparison.ranking import Record
from lovoalign_dfo.structure.moving import MovedStructure


@dataclass(frozen=True)
class RecordMaker:
    """It runs in the task, where the model's atoms are."""

    residues: bool
    scene: bool
    superposed: bool

    def __call__(self, result: Comparison) -> Record:
        record = result.to_dict()
        if self.residues:
            record["residues"] = [each.to_dict() for each in result.residues]
        if self.scene:
            record["scene"] = model_scene(result, record)
        if self.superposed:
            moved = MovedStructure(result.model, [result.transform])
            record["superposed"] = structure_text(moved, "cif")
        return record
