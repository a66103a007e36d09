"""Write the manual's reference pages from the source, and rerun its examples for their output."""

import argparse
from pathlib import Path

from scripts.manual.examples import ROOT, pages_with_examples, rerun
from scripts.manual.reference import GENERATED
from scripts.manual.tolerance import without_durations


def update(page: Path, text: str) -> None:
    """Write the page, unless nothing but the time that a command took has changed."""
    before = page.read_text(encoding="utf-8") if page.exists() else ""
    if without_durations(text) != without_durations(before):
        page.write_text(text, encoding="utf-8", newline="\n")
        print("updated", page.relative_to(ROOT))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, help="rerun only these; by default all")
    chosen = [page.resolve() for page in parser.parse_args().pages]
    for page, render in GENERATED.items():
        update(page, render())
    for page in chosen or pages_with_examples():
        update(page, rerun(page.read_text(encoding="utf-8")))


if __name__ == "__main__":
    main()
