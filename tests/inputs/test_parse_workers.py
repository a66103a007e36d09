import os

from structure.handmade import peptide

from lovoalign_dfo.database.records import decode
from lovoalign_dfo.inputs import parse_workers
from lovoalign_dfo.inputs.discovery import InputFile
from lovoalign_dfo.structure.selecting import ReadOptions


class Fatal:
    """Ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_process_that_dies_costs_one_file(save, monkeypatch):
    sources = [InputFile(save(peptide(first=number), f"{number}.pdb")) for number in range(130)]
    requests = list(parse_workers._requests(sources, ReadOptions()))
    requests[70] = requests[70]._replace(content=Fatal())
    monkeypatch.setattr(parse_workers, "_requests", lambda *_: iter(requests))
    parsed = list(parse_workers.parse_all(sources, ReadOptions(), 2))
    assert str(parsed.pop(70)) == f"{sources[70].path}: the process that was reading it died"
    first_numbers = [int(decode(each.entries[0]).residue_ids[0]) for each in parsed]
    assert first_numbers == [number for number in range(130) if number != 70]
