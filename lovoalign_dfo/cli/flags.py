"""The flags that several commands share, and the way from a function's signature to Click."""

import inspect
import re
import textwrap
from collections import Counter
from collections.abc import Callable
from types import NoneType, UnionType
from typing import Any, NamedTuple, get_args, get_origin

import click

from lovoalign_dfo.cli.runtime import warn
from lovoalign_dfo.errors import LovoAlignError

REQUIRED = ...
_NO_FLAG = "\0"  # hides an argument's leading dash from Click; no real argument can hold it
# What to say of a flag that a command lacks, where the nearest spelling would mislead
_ADVICE = {
    ("add", "--sites"): "db add takes no --sites: `db create --sites` chooses whether a database "
    "has sites, and added entries follow that choice",
}


class _Declaration(NamedTuple):
    """A parameter's flags, help and default. A positional argument has no `flags`."""

    flags: list[str]
    metavar: str | None
    help: str
    default: Any
    choices: tuple[str, ...] = ()


class _WholeNumber(click.types.IntParamType):
    """A Click type for integers that also takes 2.0, as a script may write it."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        value = re.sub(r"\.0+$", "", str(value))
        return super().convert(value, param, ctx)


class _Command(click.Command):
    """A command that takes `-:SELECTION` as an argument, and tells of a flag's unused values.

    Its `epilog` has example command lines, one to a line.
    """

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        if self.epilog:
            with formatter.section("Examples"):  # Not wrapped, so that each can be copied whole.
                formatter.write(textwrap.indent(self.epilog, "  ") + "\n")

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        flags = [each for each in self.params if isinstance(each, click.Option)]
        with_value = {name for flag in flags if not flag.is_flag for name in flag.opts}
        args = [
            _NO_FLAG + word if word.startswith("-:") and before not in with_value else word
            for before, word in zip(["", *args], args, strict=False)
        ]
        try:
            super().parse_args(ctx, args.copy())
        except click.NoSuchOption as error:
            if advice := _ADVICE.get((str(self.name), error.option_name)):
                ctx.fail(advice)
            raise
        ctx.args = _unmarked(ctx.args)
        ctx.params = {name: _unmarked(value) for name, value in ctx.params.items()}
        counts = Counter(self.make_parser(ctx).parse_args(args)[2])
        for flag in flags:
            if counts[flag] > 1 and not (flag.is_flag or flag.multiple):
                warn(
                    f"{flag.opts[-1]} is given {counts[flag]} times, but takes one value; "
                    f"only the last is used: {ctx.params[str(flag.name)]}"
                )
        return ctx.args


def _unmarked(value: Any) -> Any:
    """Remove the mark that hid a leading dash from an argument, or from each of a list."""
    if isinstance(value, list):
        return list(map(_unmarked, value))
    return value.removeprefix(_NO_FLAG) if isinstance(value, str) else value


def option(usage: str, help: str, default: Any = None) -> Any:
    """Declare a command's flag from its usage: `-o --output FILE`, or `--json` for a switch."""
    *flags, last = usage.split()
    if last.startswith("-"):
        return _Declaration([*flags, last], None, help, False)
    return _Declaration(flags, last, help, default)


def argument(metavar: str, help: str, default: Any = REQUIRED) -> Any:
    """Declare a positional argument of a command, with its name and text in the help."""
    return _Declaration([], metavar, help, default)


def format_option(name: str, help: str) -> Any:
    """Declare a command's `--format`, whose one value `name` asks for another program's layout."""
    return _Declaration(["--format"], name, help, None, (name,))


def columns_option(extra_help: str) -> Any:
    """Declare the `--columns` flag of a command that writes a table of alignments.

    Its help lists the columns that all such tables have. `extra_help` is appended, to describe the
    columns that only this command has.
    """
    return option(
        "--columns NAMES",
        "The columns after the leading ones: a list, +list to add to the usual ones, or all. "
        "Usual: tm_score_mobile, tm_score_target, rmsd, n_aligned, sequence_identity, "
        "length_mobile, length_target. Others: transform, pairs, aligned_mobile, aligned_target, "
        "score_value, rmsd_refit, n_identical, gdt_ts, gdt_ha, lddt (of the aligned pairs alone; "
        f"see compare), tm_score_chosen, cut_point, bodies, chain_mapping. {extra_help}",
    )


def command(function: Callable[..., None], name: str = "", **context: Any) -> click.Command:
    """Build a Click command from a function whose defaults are `option`s and `argument`s.

    A parameter with no default is a group of flags. Its annotation is a named tuple whose fields
    are declared in the same way, and the function receives one of those. A parameter named
    `context` receives Click's context, whose settings are the keywords given here. The help is the
    docstring, and ends with the docstring's `Examples:`.
    """
    declared = dict(inspect.signature(function).parameters)
    takes_context = declared.pop("context", None) is not None
    groups = {key: each.annotation for key, each in declared.items() if each.default is each.empty}
    parameters: list[inspect.Parameter] = []
    for key, each in declared.items():
        parameters += (
            inspect.signature(groups[key]).parameters.values() if key in groups else [each]
        )

    def call(*context: click.Context, **values: Any) -> None:
        for key, group in groups.items():
            values[key] = group(*map(values.pop, group._fields))
        function(*context, **values)

    help, _, examples = (inspect.getdoc(function) or "").partition("\n\nExamples:\n")
    return _Command(
        name or function.__name__,
        context,
        callback=click.pass_context(call) if takes_context else call,
        params=list(map(_click_parameter, parameters)),
        help=help,
        epilog=textwrap.dedent(examples),
    )


def _click_parameter(parameter: inspect.Parameter) -> click.Parameter:
    flags, metavar, help, default, choices = parameter.default
    kind = parameter.annotation
    if isinstance(kind, UnionType):
        (kind,) = set(get_args(kind)) - {NoneType}
    if kind is int:
        kind = _WholeNumber()
    if choices:
        kind = click.Choice(choices, case_sensitive=False)
    settings = {"type": kind, "metavar": metavar, "help": help, "required": default is REQUIRED}
    if is_list := get_origin(kind) is list:
        settings |= {"type": get_args(kind)[0], "callback": _as_list}
    if default is not REQUIRED:
        settings["default"] = default
    if not flags:
        return click.Argument([parameter.name], nargs=-1 if is_list else 1, **settings)
    if metavar is None:
        settings["is_flag"] = True  # Not False otherwise, which would make a flag's value optional.
    return click.Option([parameter.name, *flags], multiple=is_list, show_default=True, **settings)


def _as_list(context: click.Context, parameter: click.Parameter, values: Any) -> list[Any] | None:
    return list(values) or None


INPUTS = argument("INPUTS...", "Structure files, folders, archives, lists of files or databases.")

# What to read
MODEL = option("--model NUMBER", "Read this model, not the first.")
ASSEMBLY = option(
    "--assembly ID", "Build this biological assembly, such as 1; or models, to join the models."
)
ATOM = option("--atom NAMES", "Use these atoms, not CA or C3': CB, N,CA,C, backbone, heavy or all.")
MIN_PLDDT = option("--min-plddt PLDDT", "Leave out residues of lower confidence, as 70 or 0.7.")
MARKED = option("--marked COLUMN", "Keep only atoms with a positive bfactor or occupancy.")
FILTER_ONLY_COLLECTION = option(
    "--filter-only ROLE",
    "Apply the flags that choose what is read, such as --model and --min-plddt, to one input "
    "only: query or target.",
)
BY_DOMAIN = option("--by-domain", "Cut the chains, and make each domain an entry.")
AROUND = option(
    "--around LIGAND",
    "Use the residues around this ligand or metal: ATP; B:ATP or B:355 for one copy; ATP,MG for "
    "both; or I: for a peptide's chain.",
)

# How to align
EFFORT = option(
    "--effort EFFORT", "How hard to look: fast, default or thorough.", default="default"
)
NO_MOVE = option("--no-move", "Pair and score the structures where they lie.")
CHAIN_MAPPING = option(
    "--chain-mapping PAIRS",
    "Fix which chains correspond, as mobile:target or model:reference: A:B,B:A, or A+B:A.",
)
WHOLE_FILES_MODE = option(
    "--mode MODE",
    "sequential, or complex to keep each file's chains together.",
    default="sequential",
)
FIT = option("--fit SELECTION", "Superpose on this part, such as A or H:1-94.")
MEASURE = option(
    "--measure SELECTION", "Measure this part after that fit. By default, all the rest."
)

# Where to run
THREADS = option("--threads N", "How many cores to use. By default, all that the process may.")

# What to write
JSON = option("--json", "Print everything as JSON.")
USALIGN = option("--usalign", "Give the columns of US-align's -outfmt 2.")
HTML = option("--html FILE", "Write a page that shows the result in 3D and works offline.")
SUPERPOSED = option("--superposed DIR", "Write each whole structure here, superposed, as ID.cif.")
BFACTOR = option(
    "--bfactor RESULT",
    "Put a result for each residue in the written B-factors: distance or lddt; for multiple also "
    "spread or conservation.",
)
TABLE = option("-o --output FILE", "Write the table here, not to stdout.")
MATRIX = option("--matrix FILE", "All against all: write the scores as a square table.")
MAX_HITS = option("--max-hits N", "The most hits to report for one query.", default=1000)
RESUME = option("--resume", "Finish the table of an interrupted run.")


class Reading(NamedTuple):
    """The flags that say what to read of a file. Every command that reads structures has them."""

    model: int | None = MODEL
    assembly: str | None = ASSEMBLY
    atom: str | None = ATOM
    min_plddt: float | None = MIN_PLDDT
    marked: str | None = MARKED


class Aligning(NamedTuple):
    """The flags that say how to align a pair."""

    mode: str = option(
        "--mode MODE",
        "How residues may pair: sequential, circular, nonsequential, flexible or complex; or "
        "auto, to choose among sequential, circular, flexible and both.",
        default="sequential",
    )
    score: str = option(
        "--score SCORE",
        "What to maximise: tm, homology, structal, triangular, or a Python function of the "
        "distances, as module:function or file.py:function.",
        default="tm",
    )
    effort: str = EFFORT
    pairing: str | None = option(
        "--pairing RULE|FILE",
        "Fix the pairs: by index, number (author numbering) or sequence, or as in a FASTA "
        "alignment or a pair table.",
    )
    bounds: str | None = option(
        "--bounds LIMITS",
        "Limit the motion from the input pose, as in rx=0,ry=0,tz=-2:2. Axes: rx, ry, rz in "
        "degrees and tx, ty, tz in Å. One number fixes an axis; those not named are free.",
    )
    no_move: bool = NO_MOVE
    gap: float | None = option("--gap COST", "The cost of opening a gap.")
    d0: float | None = option(
        "--d0 DISTANCE", "The score's distance scale in Å; for triangular, its cutoff."
    )
    length: str | None = option(
        "--length LENGTH",
        "Also normalise the TM-score by this length: a number, mean, shorter, longer, mobile or "
        "target.",
    )
    chain_mapping: str | None = CHAIN_MAPPING


class Scanning(NamedTuple):
    """The flags that say whether the index picks the candidates."""

    full_scan: bool = option(
        "--full-scan", "Use no index. This is slower, and misses fewer remote relatives."
    )
    force_index: bool = option("--index", "Use the index even for a small collection.")

    def uses_index(self) -> bool | None:
        """Return whether the index is to be used, or None if the collection's size decides."""
        if self.full_scan and self.force_index:
            raise LovoAlignError("--full-scan and --index contradict each other; leave one out")
        return None if self.full_scan == self.force_index else self.force_index


class Computing(NamedTuple):
    """The flags that say where to compute."""

    threads: int | None = THREADS
    scheduler: str | None = option(
        "--scheduler ADDRESS",
        "Run on a Dask cluster: tcp://host:8786, or the scheduler's .json file.",
    )
