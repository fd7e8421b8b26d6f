"""Reads the manual's code blocks, and follows a page as it is printed."""

import os
import re
import signal
import subprocess
import textwrap
from contextlib import suppress
from tempfile import TemporaryFile
from typing import NamedTuple

from tests.support.needs import ROOT
from tests.support.processes import HEATPILOT, PATIENCE_S

DOCS = ROOT / "docs"
_FENCE = re.compile(r'^( *)```(\w*)(?: +title="([^"]+)")? *\n(.*?)^\1```', re.DOTALL | re.MULTILINE)


class Block(NamedTuple):
    language: str
    title: str
    text: str


def blocks(page, language=None):
    """The fenced blocks of a page, which is named by its path under docs/."""
    return [
        Block(fenced, title, textwrap.dedent(text))
        for _, fenced, title, text in _FENCE.findall((DOCS / page).read_text("utf-8"))
        if language in (None, fenced)
    ]


def script(page):
    """Its `sh` blocks in order. A block titled "NAME" is saved as that file, and "add to NAME" appends."""
    steps = []
    for block in blocks(page):
        if block.title:
            name = block.title.removeprefix("add to ")
            redirect = ">" if name == block.title else ">>"
            steps.append(f"cat {redirect} {name} <<'END_OF_BLOCK'\n{block.text}END_OF_BLOCK\n")
        elif block.language == "sh":
            steps.append(block.text)
    return "".join(steps)


def follow(page, folder, replacing=None, timeout_s=PATIENCE_S):
    """Runs the page in one shell, in a `folder` that holds examples/ as a checkout does.

    `replacing` swaps printed text, such as a port for a free one. What the page starts with `&` ends with it.
    """
    commands = script(page)
    for printed, used in (replacing or {}).items():
        assert printed in commands, f"{page} does not print {printed!r}"
        commands = commands.replace(printed, str(used))
    (folder / "examples").symlink_to(ROOT / "examples")
    environment = os.environ | {"PATH": f"{HEATPILOT.parent}{os.pathsep}{os.environ['PATH']}"}
    # Files, since a process in the background would hold a pipe open.
    with TemporaryFile("a+", encoding="utf-8") as out, TemporaryFile("a+", encoding="utf-8") as err:
        shell = subprocess.Popen(
            ["bash", "-ec", commands],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            start_new_session=True,
        )
        with suppress(subprocess.TimeoutExpired):
            shell.wait(timeout_s)
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        out.seek(0)
        err.seek(0)
        done = subprocess.CompletedProcess(page, shell.wait(), out.read(), err.read())
    assert done.returncode == 0, f"{page} ended with {done.returncode}:\n{done.stdout}\n{done.stderr}"
    return done
