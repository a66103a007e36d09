"""Reading a predictor's own scores for a model, from the file that it wrote beside that model."""

import gzip
import io
import json
import math
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.files import InputFiles
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.archives import Archive
from lovoalign_dfo.inputs.discovery import InputFile, without_extensions
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.io.notices import Notice

# The name of a model's file without its extensions, and that of the file with its scores
_LAYOUTS = (
    (r"(|.*_)model", r"\1summary_confidences.json"),  # AlphaFold 3
    (r"(.*)_model_(\d+)", r"\1_summary_confidences_\2.json"),  # AlphaFold Server
    (r"(.*_model_\d+)", r"confidence_\1.json"),  # Boltz
    (r"(|.*[._])pred\.(\w+)", r"\1scores.\2.npz"),  # Chai
    (r"(|.*[._])pred\.(\w+)", r"\1scores.\2.json"),  # Chai's server
    (r"(.*)_(?:un)?relaxed_(.*)", r"\1_scores_\2.json"),  # ColabFold
    (r"(.*)_(?:un)?relaxed_(.*)", r"\1_unrelaxed_\2_scores.json"),  # ColabFold before 1.5
)
_ANY_LAYOUT = re.compile(r"(summary_confidences|confidence_|scores)[^/]*\.(json|npz)(\.gz)?$")
_RANKING_KEYS = ("ranking_score", "confidence_score", "aggregate_score")  # AlphaFold 3, Boltz, Chai
_PAE_MATRIX = re.compile(rb'(?<="pae": )\[\[[^"]*\]\]')
_DAMAGE = (OSError, EOFError, ValueError, TypeError, RuntimeError, zlib.error, zipfile.BadZipFile)


class Confidence(NamedTuple):
    """A predictor's scores for one model. One that it does not give is None."""

    iptm: float | None = None
    ptm: float | None = None
    ranking_score: float | None = None


class ConfidenceFiles:
    """A reader of the confidence files beside models, in folders or in archives."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._in_archives: dict[str, dict[str, Confidence | None]] = {}

    def read(self, model: InputFile | None) -> Confidence:
        """Return the scores beside a model's file, or none and a notice if they cannot be read."""
        if model is None or model.is_store:
            return Confidence()
        text = "has no confidence file of AlphaFold 3, Boltz, Chai or ColabFold beside it"
        for name, scores in self._beside(model):
            if scores is not None:
                return scores
            text = f"its confidence file {name} is damaged, or has no such scores"
            self._run.notices.add(Notice("damaged confidence", model.label, text))
            return Confidence()
        self._run.notices.add(Notice("no confidence", model.label, text))
        return Confidence()

    def _beside(self, model: InputFile) -> Iterator[tuple[str, Confidence | None]]:
        """Yield the name and the scores of each confidence file of a model; None if damaged."""
        if model.member:
            found = self._of_archive(model.path)
            yield from ((name, found[name]) for name in _names(model.member.name) if name in found)
            return
        # A model that was picked for a second look is often a link into the predictor's folder.
        for path in model.path, os.path.realpath(model.path):
            for name in filter(os.path.isfile, _names(path)):
                InputFiles([name]).check_none_is(self._run.outputs)
                scores = None
                with suppress(OSError):
                    scores = _parse(name, Path(name).read_bytes())
                yield name, scores

    def _of_archive(self, path: str) -> dict[str, Confidence | None]:
        """Parse all confidence files of an archive in one pass, the first time that it is asked."""
        if path not in self._in_archives:
            found = self._in_archives[path] = {}
            # Any damage to the archive was reported when its models were listed.
            with suppress(LovoAlignError), closing(Archive(path)) as archive:
                for member in archive.members(lambda name, _: bool(_ANY_LAYOUT.search(name))):
                    found[member.name] = None
                    with suppress(LovoAlignError):
                        found[member.name] = _parse(member.name, archive.read(member))
        return self._in_archives[path]


def _names(model: str) -> Iterator[str]:
    """Yield the paths at which the known predictors would put a model's confidence file."""
    name = os.path.basename(model)
    for pattern, template in _LAYOUTS:
        if match := re.fullmatch(pattern, without_extensions(name)):
            path = model.removesuffix(name) + match.expand(template)
            yield from (path, f"{path}.gz")


def _parse(name: str, data: bytes) -> Confidence | None:
    """Extract the scores from the bytes of a JSON or NumPy file, or return None if it has none."""
    with suppress(*_DAMAGE):
        data = gzip.decompress(data) if name.endswith(".gz") else data
        if name.removesuffix(".gz").endswith(".npz"):
            values = np.load(io.BytesIO(data), allow_pickle=False)
        else:
            # ColabFold's matrix of errors would take longer to parse than its model to compare.
            values = json.loads(_PAE_MATRIX.sub(b"null", data))
        keys = ("iptm",), ("ptm",), _RANKING_KEYS
        scores = Confidence(*(_first_number(values, each) for each in keys))
        # ColabFold's monomer models without pTM give only each residue's pLDDT.
        return scores if scores != Confidence() or "plddt" in values else None
    return None


def _first_number(values: Any, keys: tuple[str, ...]) -> float | None:
    """Return the number under the first key that a mapping has, or None if it is null or NaN."""
    value = next((np.asarray(values[key], float).item() for key in keys if key in values), math.nan)
    return value if math.isfinite(value) else None
