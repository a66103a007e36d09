"""Results come in order, from threads or from processes, and a process that dies costs little."""

import os
from concurrent.futures import Future
from operator import methodcaller
from pathlib import Path
from typing import NamedTuple

import pytest

from lovoalign_dfo.common.parallel import Executor, Workload, map_in_order
from lovoalign_dfo.errors import LovoAlignError


class Script:
    """An item that a worker process receives as Python text, which it runs on arrival."""

    def __init__(self, label, text="0"):
        self.label, self.text = label, text

    def __reduce__(self):
        return eval, (self.text,)


class Local(NamedTuple):
    label: str

    def process(self):
        return os.getpid()


def test_only_a_bounded_number_of_tasks_is_in_flight():
    submitted = []

    def submit(task):
        submitted.append(Future())
        submitted[-1].set_result(-task)
        return submitted[-1]

    for taken, (task, result) in enumerate(map_in_order(submit, lambda: 1, range(100))):
        assert (task, result) == (taken, -taken)
        assert len(submitted) <= taken + 4
    assert len(submitted) == 100


def test_an_item_that_kills_its_process_gets_an_error_and_costs_no_other():
    items = [Script(f"item {k}", str(k)) for k in range(12)]
    items[5] = Script("fatal", "__import__('os')._exit(1)")
    with Executor(2) as executor:
        done = list(executor.map(int, items, Workload("reading", 2, items_per_task=4)))
    assert [item for item, _ in done] == items
    error = done.pop(5)[1]
    assert isinstance(error, LovoAlignError)
    assert str(error).startswith("fatal: the process that was reading it died")
    assert [result for _, result in done] == [k for k in range(12) if k != 5]


def test_an_item_whose_process_dies_once_is_tried_again(tmp_path):
    mark = tmp_path / "mark"
    once = f"7 if __import__('os').path.exists({str(mark)!r}) else "
    once += f"[open({str(mark)!r}, 'w'), __import__('os')._exit(1)]"
    with Executor(2) as executor:
        ((_, result),) = executor.map(int, [Script("unlucky", once)], Workload("reading", 2))
    assert (result, Path(mark).exists()) == (7, True)


@pytest.mark.parametrize(("threads", "max_processes"), [(1, 8), (2, 1)])
def test_work_stays_in_this_process_unless_two_others_would_be_busy(threads, max_processes):
    workload = Workload("reading", max_processes)
    with Executor(threads) as executor:
        done = executor.map(methodcaller("process"), [Local("a"), Local("b")], workload)
        assert {process for _, process in done} == {os.getpid()}
