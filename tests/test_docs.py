"""The manual shows what the program does: its examples, its generated pages and its links."""

import doctest
import inspect
import os
import re
import shlex
import shutil

import pytest

import lovoalign_dfo.solver
from scripts.benchmarks import folder as benchmark_folder
from scripts.benchmarks.__main__ import COMMANDS
from scripts.manual.examples import ROOT, pages_with_examples, rerun
from scripts.manual.reference import GENERATED
from scripts.manual.tolerance import differing_lines

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
STALE = "run `python -m scripts.manual.update`"


def read(path):
    return path.read_text(encoding="utf-8")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", pages_with_examples(), ids=name_of)
def test_examples_give_the_output_that_is_shown(page):
    text = read(page)
    if os.name == "nt" and "```console" in text:
        pytest.skip("the console examples are written for a POSIX shell")
    assert differing_lines(text, rerun(text)) == [], STALE


def test_wrong_output_is_replaced_and_a_failing_command_is_an_error():
    page = "```python\nprint(6 * 7)\n```\n\n```text\n{}\n```\n"
    assert rerun(page.format(41)) == page.format(42)
    with pytest.raises(RuntimeError, match="status 1"):
        rerun("```console\n$ lovoalign-dfo align absent.pdb absent.pdb\n```\n")


def test_a_slow_run_shows_the_same_as_a_quick_one(monkeypatch):
    monkeypatch.setattr("lovoalign_dfo.cli.progress._LOG_INTERVAL", 0.0)
    shown = rerun("```console\n$ lovoalign-dfo db create structures/1hpv.pdb -o a.db\n?\n```\n")
    assert "2 entries" in shown
    assert "left" not in shown


@pytest.mark.parametrize(
    ("shown", "real", "agree"),
    [
        ("TM-score 0.8194", "TM-score  0.8201", True),
        ("TM-score 0.8194", "TM-score 0.7994", False),
        ("296 pairs, 2.31 Å", "298 pairs, 2.35 Å", True),
        ("296 pairs", "270 pairs", False),
        ("2 hits, in 0.3 s", "2 hits, in 12.0 s", True),
        ("2 hits", "3 hits", False),
        ("6.31e-11", "9.02e-11", True),
        ("6.31e-11", "6.31e-05", False),
        ("0.926 high", "0.926 medium", False),
        ("one line", "one line\nand another", False),
    ],
)
def test_outputs_may_differ_only_as_between_cpus(shown, real, agree):
    assert (not differing_lines(shown, real)) == agree


def public_callables():
    """Yield (name, function) for each public function, and each method of a public class."""
    for module in lovoalign_dfo, lovoalign_dfo.solver:
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value):
                yield name, value
                continue
            for member in vars(value):
                method = getattr(value, member, None)
                if member[0] != "_" and (inspect.isfunction(method) or inspect.ismethod(method)):
                    yield f"{name}.{member}", method


PUBLIC_CALLABLES = dict(public_callables())


@pytest.mark.parametrize("name", PUBLIC_CALLABLES)
def test_public_docstrings_name_every_parameter_and_what_is_returned(name):
    signature = inspect.signature(PUBLIC_CALLABLES[name])
    text = inspect.getdoc(PUBLIC_CALLABLES[name])
    headings = re.findall(r"^    ([\w, *]+): ", text.partition("\nArgs:")[2], re.MULTILINE)
    assert set(signature.parameters) - {"self"} <= set(re.findall(r"\w+", " ".join(headings)))
    assert bool(re.search(r"^(Returns|Yields):", text, re.M)) == (
        signature.return_annotation not in (None, "None")
    )


@pytest.mark.parametrize("name", PUBLIC_CALLABLES)
def test_public_docstrings_have_an_example_that_runs(name, structures, tmp_path, monkeypatch):
    shutil.copytree(structures, tmp_path / "structures")
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(PUBLIC_CALLABLES[name])
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted
    assert not failed


@pytest.mark.parametrize("page", GENERATED, ids=name_of)
def test_generated_pages_match_the_source(page):
    assert read(page) == GENERATED[page](), STALE


def test_commands_in_the_readme_table_have_known_flags(command):
    lines = re.findall(r"\| `lovoalign-dfo (.*)` \|", read(ROOT / "README.md"))
    assert lines
    for line in lines:
        assert command(*shlex.split(line), "--help").status == 0, line


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    links = re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)(?:#([^)]*))?[)"]', read(page))
    for path, anchor in links:
        linked = page.parent / path if path else page
        assert linked.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(linked), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_one_command_runs_every_benchmark_of_the_manual():
    named = re.findall(r"scripts\.(\w+\.\w+)", read(ROOT / "docs/benchmarks.md"))
    assert {command.split()[0] for command in COMMANDS} == set(named)


def test_pages_named_in_the_source_exist():
    sources = [*ROOT.glob("lovoalign_dfo/**/*.py"), *ROOT.glob("scripts/**/*.py")]
    named = {page for source in sources for page in re.findall(r"docs/[\w/-]+\.md", read(source))}
    assert named
    assert [page for page in named if not (ROOT / page).exists()] == []


def test_folder_benchmark_scores_two_copies_of_a_chain_as_one(structures, tmp_path, capsys):
    pytest.importorskip("tmtools")
    for name in "a.pdb", "b.pdb":
        (tmp_path / name).write_bytes((structures / "1ldm_A.pdb").read_bytes())
    benchmark_folder.main([str(tmp_path)])
    assert re.findall(r" (\d\.\d{4}) +0 +0 ", capsys.readouterr().out) == ["1.0000"] * 4

    (tmp_path / "b.pdb").unlink()
    with pytest.raises(SystemExit, match="needs two protein chains"):
        benchmark_folder.main([str(tmp_path)])
