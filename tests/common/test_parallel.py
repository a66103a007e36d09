"""Results come in order, from threads or from processes, and a process that dies costs little."""

import os
from concurrent.futures import Future
from operator import methodcaller
from pathlib import Path
from typing import NamedTuple

import pytest

from lovoalign_dfo.common import parallel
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


def test_workers_survive_a_python_that_prints(tmp_path, monkeypatch):
    banner = "import os; os.write(1, b'loaded\\n' * 20_000 + b'no newline'); print('buffered')"
    (tmp_path / "sitecustomize.py").write_text(banner)
    monkeypatch.syspath_prepend(tmp_path)
    items = [Script("talkative", f"print('task', flush=True) or {k}") for k in range(4)]
    with Executor(2) as executor:
        done = executor.map(int, items, Workload("reading", 2))
        assert [result for _, result in done] == [0, 1, 2, 3]


V1 = "cgroup cgroup rw,cpu,cpuacct"
V2 = "cgroup2 cgroup2 rw"


def quota_v1(folder, quota):
    return {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": "100000"}


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX paths")
@pytest.mark.parametrize(
    ("groups", "root", "kind", "files", "cores"),
    [
        ("0::/", "/", V2, {"cpu.max": "200000 100000"}, 2),
        ("0::/", "/", V2, {"cpu.max": "max 100000"}, 64),
        ("0::/", "/", V2, {"cpu.max": "20000 100000"}, 1),
        ("0::/", "/", V2, {"cpu.max": "9900000 100000"}, 64),
        ("0::/", "/", V2, {"cpu.max": ""}, 64),
        ("0::/a/b", "/", V2, {"a/cpu.max": "250000 100000", "a/b/cpu.max": "800000 100000"}, 3),
        ("0::/a/b", "/", V2, {"c/cpu.max": "100000 100000", "a/b/cpu.max": "800000 100000"}, 8),
        ("3:cpuset:/x\n2:cpu,cpuacct:/docker/1", "/docker/1", V1, quota_v1(".", "400000"), 4),
        ("2:cpu,cpuacct:/a/b\n0::/", "/", V1, quota_v1("a", "500000") | quota_v1("a/b", "-1"), 5),
        ("3:cpuset:/x\n2:cpu,cpuacct:/", "/", V1, quota_v1("x", "100000"), 64),
    ],
)
def test_a_cpu_quota_limits_the_default(tmp_path, monkeypatch, groups, root, kind, files, cores):
    for name, text in files.items():
        (path := tmp_path / "a mount" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n")
    (tmp_path / "cgroup").write_text(groups + "\n")
    mount = rf"37 36 0:33 {root} {tmp_path}/a\040mount rw shared:9 - {kind}"
    (tmp_path / "mountinfo").write_text(f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n{mount}\n")
    monkeypatch.setattr(parallel, "_PROCESS_FOLDER", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (Executor().cores, Executor(16).cores) == (cores, 16)
