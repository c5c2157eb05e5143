"""Run the code of a page of the manual in the current folder, as a reader would.

``python -m support.pages PAGE...`` does so, and copies the pictures that each page shows.
"""

import contextlib
import io
import re
import shlex
import shutil
import sys
from pathlib import Path

from paramsolve.problems.cli import main


def numbers(text):
    return [float(word) for word in re.findall(r"-?\d+\.?\d*", text)]


def pictures(page):
    """The file that a page's commands write for each of its images: FOLDER/NAME for images/FOLDER-NAME."""
    names = re.findall(r"\(images/(.*?)\)", page.read_text(encoding="utf-8"))
    return {page.parent / "images" / name: Path(*name.split("-", 1)) for name in names}


def run(page):
    """Return the names that it defines, its commands, and what it prints beside what it says it prints."""
    names, commands, printed, pairs = {}, [], io.StringIO(), []
    for kind, code in re.findall(r"(?s)```(\w+)\n(.*?)```", page.read_text(encoding="utf-8")):
        if kind == "python":
            with contextlib.redirect_stdout(printed := io.StringIO()):
                exec(code, names)
        elif kind == "text":
            pairs.append((printed.getvalue(), code))
        else:
            for line in code.splitlines():
                commands.append(shlex.split(line)[1:])
                try:
                    main(commands[-1])
                except SystemExit as done:
                    assert done.code == 0, line
    return names, commands, pairs


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:]):
        print(*(found for found, _ in run(page)[2]))
        for image, written in pictures(page).items():
            shutil.copy(written, image)
