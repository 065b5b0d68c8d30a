"""Follows a tutorial as a reader would. `python -m tests.tutorials [PAGE...]` renews its output and pictures.

A `toml` block with a title is added to that file. In a `console` block each `$` line is run, and what
follows is its output, which a last line of dots cuts short. A `python` block is run, and a `text` block
after it holds what it printed.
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
import textwrap
import warnings
from pathlib import Path

from tests.support import ROOT, cli, need_tool

TUTORIALS = sorted((ROOT / "docs/tutorials").glob("*.md"))
_BLOCK = re.compile(
    r'^(?P<fence>```(?P<language>\w+)(?: title="(?P<title>[^"]*)")?\n)(?P<body>.*?)^```', re.M | re.S
)
_PROGRESS = re.compile(r"\.\.\.( \d+%)?$")
_CUT, _WIDTH = "...", 104


class Reader:
    """Works in the current folder."""

    def __init__(self):
        self._names, self._printed = {}, ""

    def follow(self, page):
        """The page's text, with the output that this reader saw."""
        return _BLOCK.sub(lambda block: f"{block['fence']}{self._body(block)}```", page.read_text("utf-8"))

    def _body(self, block):
        language, title, body = block["language"], block["title"], block["body"]
        if language == "toml" and title:
            _edit(title, body)
        elif language == "python":
            with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
                warnings.simplefilter("ignore")
                exec(body, self._names)
            self._printed = printed.getvalue()
        elif language == "text":
            return _shown(self._printed, body)
        elif language == "console":
            commands = re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", body, re.M)
            return "".join(f"$ {line}\n{_shown(_run(line), before)}" for line, before in commands)
        return body


def _edit(title, body):
    """ "Add to NAME" appends, and "Change in NAME" replaces the lines that set the same keys."""
    file = Path(title.split()[-1])
    text = file.read_text("utf-8") if file.exists() else ""
    if title.startswith("Change"):
        for line in body.splitlines():
            text, count = re.subn(rf"^{line.partition(' =')[0]} =.*", line, text, flags=re.M)
            assert count == 1, line
    elif (table := body.partition("\n")[0] + "\n") in text:
        text = text.replace(table, body)
    else:
        text += f"\n{body}"
    file.write_text(text, "utf-8")


def _run(line):
    program, *arguments = shlex.split(line)
    if program == "synth":
        return cli(*arguments).output
    return subprocess.run([need_tool(program), *arguments], capture_output=True, text=True, check=True).stdout


def _shown(output, before):
    lines = [
        part
        for line in output.splitlines()
        if not _PROGRESS.search(line)
        for part in textwrap.wrap(line, _WIDTH, subsequent_indent="  ", break_on_hyphens=False) or [""]
    ]
    if before.endswith(f"{_CUT}\n"):
        lines = [*lines[: before.count("\n") - 1], _CUT]
    return "".join(f"{line}\n" for line in lines)


def pictures_of(page):
    """Each picture of a page, and the file of the reader's that it shows."""
    for link in re.findall(r"!\[[^\]]*\]\(([^)]+)\)", page.read_text("utf-8")):
        name = Path(link).name
        design = name.removesuffix("-report.png")
        yield page.parent / link, Path(name) if design == name else Path("build", design, "report.html")


def photograph(page, picture, height=900):
    flags = ["headless", "disable-gpu", "disable-background-networking", "hide-scrollbars"]
    flags += ["no-sandbox"] * (os.geteuid() == 0) + [f"window-size=1200,{height}", f"screenshot={picture}"]
    command = [need_tool("chromium"), *(f"--{flag}" for flag in flags), page.resolve().as_uri()]
    subprocess.run(command, capture_output=True, check=True)


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or TUTORIALS:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            page.write_text(Reader().follow(page), "utf-8")
            for picture, source in pictures_of(page):
                (photograph if source.suffix == ".html" else shutil.copyfile)(source, picture)
