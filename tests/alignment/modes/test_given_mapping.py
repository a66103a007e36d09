from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.chains import moved, random_chain

from lovoalign_dfo import LovoAlignError, Structure, align, align_many

UNIT = random_chain(50, 0) + np.array([25, 0, 0])
RING = [Rotation.from_euler("z", 90 * k, degrees=True).apply(UNIT) for k in range(4)]


def assembly(names, chains, nucleic=""):
    ids = tuple(name for name, points in zip(names, chains, strict=True) for _ in points)
    is_nucleic = np.array([name in nucleic for name in ids])
    sequence = "".join("g" if flag else "L" for flag in is_nucleic)
    return Structure(np.vstack(chains), sequence, ids, tuple(map(str, range(len(ids)))), is_nucleic)


TETRAMER = assembly("ABCD", RING)
COPY = replace(assembly("WXYZ", RING), coords=moved(TETRAMER.coords, seed=1))


def mapped(mobile, target, choice):
    result = align(mobile, target, mode="complex", chain_mapping=choice)
    return " ".join(f"{pair.mobile}{pair.target}{pair.n_aligned}" for pair in result.chain_mapping)


@pytest.mark.parametrize(
    "choice", ["A:X", {"C": "Z"}, "A:X,B:Y,C:Z,D:W", "ABCD:XYZW", "A*:X*", "A,B:Y,X"]
)
def test_the_other_chains_follow_those_named(choice):
    assert mapped(TETRAMER, COPY, choice) == "AX50 BY50 CZ50 DW50"


def test_the_mobile_is_named_first_whichever_is_longer():
    trimer = COPY.take(np.arange(150))
    assert mapped(TETRAMER, trimer, "A:X") == "AX50 BY50 DW50"
    assert mapped(trimer, TETRAMER, "X:A") == "WD50 XA50 YB50"


def test_a_mapping_holds_though_it_scores_less():
    result = align(TETRAMER, COPY, mode="complex", chain_mapping="A:W,B:X,C:Z,D:Y")
    names = {pair.mobile + pair.target for pair in result.chain_mapping}
    assert names == {"AW", "BX", "CZ", "DY"}
    assert result.tm_score_mobile < 0.7


def test_named_chains_that_stay_apart_are_listed_without_pairs():
    far = assembly("WXYZ", [*RING[:3], RING[3] + 300])
    assert mapped(TETRAMER, far, "A:W,D:Z") == "AW50 BX50 CY50 DZ0"


def test_several_chains_map_on_one():
    fused = assembly("FFYZ", RING)
    assert mapped(TETRAMER, fused, "C+D:F") == "AY50 BZ50 CF50 DF50"
    assert mapped(fused, TETRAMER, {"F": ["B", "C"]}) == "FB50 FC50 YD50 ZA50"


def test_a_batch_takes_it_too():
    (result,) = align_many([TETRAMER], [COPY], mode="complex", chain_mapping="A:Y")
    assert result.chain_mapping[0][:2] == ("A", "Y")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"chain_mapping": "Q:W"}, "no chain Q; its chains are A, B, C, D"),
        ({"chain_mapping": "A:A"}, "no chain A; its chains are W, X, Y, Z"),
        ({"chain_mapping": "A"}, "write mobile:target"),
        ({"chain_mapping": "A:Z"}, "chain A cannot be mapped to the target's Z"),
        ({"chain_mapping": "A:W", "mode": "flexible"}, "needs mode complex"),
    ],
)
def test_a_mapping_that_cannot_hold_is_refused(options, cause):
    with pytest.raises(LovoAlignError, match=cause):
        align(TETRAMER, assembly("WXYZ", RING, nucleic="Z"), **{"mode": "complex", **options})
