"""Each command's help ends with examples that the command line accepts."""

import shlex

import pytest

from lovoalign_dfo.cli import app
from scripts.manual.commands_page import every_command

COMMANDS = dict(every_command(app))


@pytest.mark.parametrize("name", COMMANDS)
def test_help_ends_with_examples_that_fail_only_for_want_of_their_files(name, command):
    lines = command(*name.split(), "--help").out.partition("\nExamples:\n")[2].splitlines()
    assert 1 <= len(lines) <= 3
    for line in lines:
        assert line.startswith(f"  lovoalign-dfo {name}")
        words = shlex.split(line)[1:]
        arguments = words[len(name.split()) :]
        COMMANDS[name].make_context(name, arguments.copy())  # It raises on any misuse.
        if name == "compile":  # It needs no file, so it would run.
            continue
        # Flags are checked against each other before any file is read.
        status, _, err = command(*words)
        assert status == 1
        assert "no such" in err.lower().splitlines()[0], line
