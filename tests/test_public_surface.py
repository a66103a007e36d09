"""What users may rely on. A released line of public_surface.txt must never change or go."""

import dataclasses
import inspect
import json
from enum import Enum
from pathlib import Path

import lovoalign_dfo
import lovoalign_dfo.solver
from lovoalign_dfo.cli import app, main

PINNED = Path(__file__).with_name("public_surface.txt")


def parameters(name, function):
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.name != "self" and not parameter.name.startswith("_"):
            where = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"argument {place}"
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            yield f"{name} {where}: {parameter.name}{default}"


def members(name, kind):
    if issubclass(kind, Enum):
        yield from (f"{name}.{member.name}={member.value}" for member in kind)
        return
    yield name
    fields = (
        [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    )
    for attribute in {*fields, *vars(kind)}:
        value = getattr(kind, attribute, None)
        if attribute.startswith("_"):
            continue
        if inspect.isroutine(value) and callable(value):
            yield from parameters(f"{name}.{attribute}", value)
        else:
            yield f"{name}.{attribute}"


def python_names():
    for module in lovoalign_dfo, lovoalign_dfo.solver:
        for name in module.__all__:
            value = getattr(module, name)
            describe = members if inspect.isclass(value) else parameters
            yield from describe(f"{module.__name__}.{name}", value)
    for name in "Ball", "HalfSpace", "Oracle", "OrderValue", "SumOfSmallest":
        yield from parameters(f"lovoalign_dfo.solver.{name}", getattr(lovoalign_dfo.solver, name))


def flags(command, name):
    for parameter in command.params:
        yield from (f"{name} {flag}" for flag in parameter.opts)
    for child, subcommand in getattr(command, "commands", {}).items():
        yield from flags(subcommand, f"{name} {child}")


def columns(structures, capsys):
    first, second, ensemble = (
        str(structures / n) for n in ("1bdm_A.pdb", "1ldm_A.pdb", "2sdf.pdb.gz")
    )
    tables = {
        "align --pair-table": ["align", first, second, "--pair-table", "-"],
        "align --usalign": ["align", first, second, "--usalign"],
        "batch": ["batch", first, second],
        "search": ["search", first, second],
        "site": ["site", f"{second}:A:193,166,169", first],
        "multiple --member-table": ["multiple", first, second, "--member-table", "-"],
        "multiple --column-table": ["multiple", first, "--column-table", "-"],
        "compare -o": ["compare", first, first, "-o", "-"],
        "compare --interface-table": ["compare", first, first, "--interface-table", "-"],
        "compare --ligand-table": ["compare", first, first, "--ligand-table", "-"],
        "compare --residue-table": ["compare", first, first, "--residue-table", "-"],
        "cluster": ["cluster", first, second],
        "domains": ["domains", first],
        "db info --entries": ["db", "info", "one.db", "--entries"],
        "fit --frame-table": ["fit", ensemble, "--frame-table", "-"],
        "fit --residue-table": ["fit", ensemble, "--residue-table", "-"],
        "fit --fraction-table": ["fit", ensemble, "--fraction-table", "-"],
    }

    def printed(arguments):
        assert main(arguments) == 0
        return capsys.readouterr().out

    printed(["db", "create", first, "-o", "one.db"])
    for name, arguments in tables.items():
        for place, column in enumerate(printed(arguments).split("\n")[0].split("\t")):
            yield f"{name} column {place:02}: {column}"
    for column in printed([*tables["batch"], "--columns", "all"]).split("\n")[0].split("\t"):
        yield f"batch --columns {column}"
    for key in json.loads(printed(["compare", first, first, "--json"]))[0]:
        yield f"compare --json {key}"
    for key in json.loads(printed(["cluster", first, "--json"])):
        yield f"cluster --json {key}"
    for key in json.loads(printed(["domains", first, "--json"]))[0]:
        yield f"domains --json {key}"
    for arguments in ["align", first, second], ["fit", ensemble], ["multiple", first, second]:
        for key, value in json.loads(printed([*arguments, "--json"])).items():
            inner = [f".{name}" for name in value] if isinstance(value, dict) else [""]
            yield from (f"{arguments[0]} --json {key}{name}" for name in inner)


def test_public_surface_is_the_pinned_one(structures, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    present = {*python_names(), *flags(app, "lovoalign-dfo"), *columns(structures, capsys)}
    pinned = set(PINNED.read_text().splitlines())
    assert not pinned - present, "removed or changed:\n" + "\n".join(sorted(pinned - present))
    assert not present - pinned, "new; pin if meant:\n" + "\n".join(sorted(present - pinned))
