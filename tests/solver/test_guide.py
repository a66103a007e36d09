"""The output that docs/solver.md shows is what its examples print."""

import re
from pathlib import Path

GUIDE = Path(__file__).parents[2] / "docs" / "solver.md"


def test_the_guide_shows_real_output(capsys):
    text, namespace = GUIDE.read_text(encoding="utf-8"), {}
    examples = re.findall(r"```python\n([^`]*)```\s*```text\n([^`]*)```", text)
    assert len(examples) == text.count("```python") > 0
    for code, output in examples:
        exec(code, namespace)
        assert capsys.readouterr().out == output
