"""What a Structure keeps of its input, so that every atom can be written after a motion."""

from collections.abc import Iterable, Iterator
from typing import Protocol

from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.metadata import Metadata
from lovoalign_dfo.structure.model import FullModel, assign_chains

ChainHint = frozenset[str | None] | None
"""The chain ids that will be used, with None among them for the default chain; or None for all."""


class UnparsedModel(Protocol):
    @property
    def number(self) -> int: ...

    @property
    def metadata(self) -> Metadata:
        """That of its file, read when first asked for."""

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
        """Parse the atoms with these names, or all. Chains not hinted at may be cut short."""


class AtomSource:
    """An input's models. However many outputs need the selected one, it is parsed whole once."""

    def __init__(self, models: Iterable[UnparsedModel], selected: int, *, any_anchor: bool) -> None:
        self._models = models
        self._selected_number = selected
        self._any_anchor = any_anchor
        self._selected: FullModel | None = None
        self.metadata: Metadata | None = None
        """Whoever has read it already may leave it here, so that it is not read again."""

    def selected_model(self) -> FullModel:
        return self._selected or self._parse(
            next(model for model in self._models if model.number == self._selected_number)
        )

    def all_models(self) -> Iterator[FullModel]:
        return map(self._parse, self._models)

    def _parse(self, model: UnparsedModel) -> FullModel:
        is_selected = model.number == self._selected_number
        if is_selected and self._selected:
            return self._selected
        atoms, metadata = model.parse(), self.metadata or model.metadata
        full = assign_chains(model.number, atoms, metadata, any_anchor=self._any_anchor)
        if is_selected:
            self._selected = full
        return full
