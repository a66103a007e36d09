"""What a command's function receives for what was typed."""

import pytest

from lovoalign_dfo.cli.flags import REQUIRED, argument, command, option
from lovoalign_dfo.cli.runtime import run

FILES = argument("[FILES]...", "Files.", default=None)
TAGS = option("--tag TAG", "May be repeated.")
USUAL = {"files": None, "output": "o", "gap": None, "count": 3, "tags": None, "quiet": False}


def typed(line):
    received = {}

    def example(
        files: list[str] | None = FILES,
        output: str = option("-o --output FILE", "Where.", default=REQUIRED),
        gap: float | None = option("--gap COST", "How much."),
        count: int = option("--count N", "How many.", default=3),
        tags: list[str] | None = TAGS,
        quiet: bool = option("--quiet", "A switch."),
    ):
        received.update(files=files, output=output, gap=gap, count=count, tags=tags, quiet=quiet)

    return run(command(example), line.split()), received


@pytest.mark.parametrize(
    ("line", "changed"),
    [
        ("", {}),
        ("a --quiet b", {"files": ["a", "b"], "quiet": True}),
        ("--gap -1.5 --count -2", {"gap": -1.5, "count": -2}),
        ("--count 20.0", {"count": 20}),
        ("--tag x --tag=-y", {"tags": ["x", "-y"]}),
    ],
)
def test_values_have_the_annotated_types(line, changed):
    assert typed(f"-o o {line}") == (0, USUAL | changed)


@pytest.mark.parametrize(
    ("line", "named"),
    [("a", "--output"), ("-o o --count 2.5", "'2.5'"), ("-o o --gap", "--gap")],
)
def test_a_missing_or_wrong_value_is_one_line(capsys, line, named):
    assert typed(line) == (2, {})
    (message,) = capsys.readouterr().err.splitlines()
    assert named in message
