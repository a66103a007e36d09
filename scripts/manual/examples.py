"""Running the examples of a Markdown page, and putting their real output into it.

| Block | What happens |
|---|---|
| `console` | Each `$` line runs. If the block shows any output, it must show that of every line. |
| `python` | It runs, in one namespace for the page. A `text` block right after it is its output. |
| `python`, beginning `# Save as NAME` | It is saved as that file. |
| any other | Nothing. |

An output whose last line is `...` is cut to the number of lines that it shows.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

from lovoalign_dfo.cli import main

ROOT = Path(__file__).resolve().parents[2]
CUT = "...\n"

_BLOCK = re.compile(
    r"^```(?P<language>\w+)\n(?P<body>(?:# Save as (?P<file>\S+)\n)?.*?)^```\n", re.M | re.S
)
_COMMAND_AND_OUTPUT = re.compile(r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", re.M)
_TABLE = re.compile(r"(?:^.*\t.*\n)+", re.M)
# Only a first or a slow run prints these: the notice of compiling, and lines of progress.
_WAITING = re.compile(r"^.*(?:compiling.*|\d:\d\d:\d\d left)\n", re.M | re.I)


def pages_with_examples() -> list[Path]:
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    has_example = re.compile(r"^```(console|python)$", re.M).search
    return [page for page in pages if has_example(page.read_text(encoding="utf-8"))]


def rerun(text: str) -> str:
    """Return the page with the output that its examples give now. Raises if one of them fails."""
    namespace: dict[str, Any] = {}
    printed, printed_before = "", -1  # the last Python output, and where its block would begin

    def run_block(block: re.Match[str]) -> str:
        nonlocal printed, printed_before
        body = block["body"]
        if block["file"]:
            Path(block["file"]).write_text(body, encoding="utf-8")
        elif block["language"] == "console":
            body = _run_console(body)
        elif block["language"] == "python":
            printed, printed_before = _run_python(body, namespace), block.end() + 1
        elif block["language"] == "text" and block.start() == printed_before:
            body = _as_shown(printed, body)
        return f"{text[block.start() : block.start('body')]}{body}```\n"

    with _in_scratch_clone():
        return _BLOCK.sub(run_block, text)


@contextlib.contextmanager
def _in_scratch_clone() -> Iterator[None]:
    """Yield a working folder with what the examples use of a clone. Accessions are read from it."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for folder in "structures", "scripts":
            shutil.copytree(ROOT / folder, folder)
        variables = {
            "LOVOALIGN_PDB_MIRROR": str(ROOT / "structures"),
            "LOVOALIGN_AF_MIRROR": str(ROOT / "structures"),
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        }
        with mock.patch.dict(os.environ, variables):
            yield


def _run_python(code: str, namespace: dict[str, Any]) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, "example", "exec"), namespace)
    return printed.getvalue()


def _run_console(body: str) -> str:
    steps = _COMMAND_AND_OUTPUT.findall(body)
    transcript = "".join(
        f"$ {command}\n{_as_shown(_run_command(command), shown)}" for command, shown in steps
    )
    return transcript if any(shown for _, shown in steps) else body


def _run_command(command: str) -> str:
    """Both output streams. Our command runs in this process, unless it needs the shell."""
    line = command.replace("\\\n", "")
    if line.startswith("lovoalign-dfo ") and not re.search(r"[|<>*$&;]", line):
        with contextlib.redirect_stdout(io.StringIO()) as both, contextlib.redirect_stderr(both):
            status = main(shlex.split(line)[1:])
        output = both.getvalue()
    else:
        done = subprocess.run(
            line, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8"
        )
        status, output = done.returncode, done.stdout
    if status or "Traceback" in output:
        raise RuntimeError(f"{line}\nended with status {status}:\n{output}")
    return _WAITING.sub("", output)


def _as_shown(output: str, shown_before: str) -> str:
    if shown_before.endswith(CUT):
        kept = output.splitlines(keepends=True)[: shown_before.count("\n") - 1]
        output = "".join([*kept, CUT])
    return _TABLE.sub(_line_up, output)


def _line_up(table: re.Match[str]) -> str:
    """Tab-separated rows, padded with spaces so that each value stands under its heading."""
    rows = [line.split("\t") for line in table[0].splitlines()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in rows)
