"""Reading a collection under chosen options."""

from dataclasses import dataclass, replace
from typing import Any

from lovoalign_dfo.database.store import Store
from lovoalign_dfo.inputs.entries import lone_database as lone_database
from lovoalign_dfo.inputs.entries import read_store
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.structure.selecting import ReadOptions


@dataclass
class Collector:
    """A job's setting, and the options with which one of its collections is read."""

    run: Run
    options: ReadOptions

    def store(self, inputs: Any) -> Store:
        """Read a collection into a store."""
        return read_store(inputs, replace(self.run, options=self.options))
