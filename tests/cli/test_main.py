import errno
import os
import re
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from heatpilot.adapters.sitefile import reader as site_file
from heatpilot.cli import main
from heatpilot.model.errors import InputError


def invoke(*arguments):
    return CliRunner().invoke(main.app, arguments)


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("[bold]x[/nope]\x1b[2J"), 2, "error: [bold]x[/nope]\\x1b[2J\n"),
        (KeyboardInterrupt(), 1, "interrupted\n"),
        (OSError(errno.ENOSPC, "No space left", "out.csv"), 1, "error: out.csv: No space left\n"),
    ],
)
def test_errors_end_cleanly(monkeypatch, error, status, message):
    def fail(path):
        raise error

    monkeypatch.setattr(site_file, "load_site", fail)
    result = invoke("check", "site.toml")
    assert (result.exit_code, result.stdout, result.stderr) == (status, "", message)


def test_a_command_that_cannot_load_affects_only_itself(monkeypatch):
    monkeypatch.setitem(main.COMMANDS, "absent", "absent:command")
    assert "JSON Schema" in invoke("--help").stdout
    result = invoke("absent", "--flag")
    assert result.exit_code == 1
    assert "absent cannot be loaded" in result.stderr


def test_a_misspelt_command():
    result = invoke("chek")
    assert result.exit_code == 2
    assert "did you mean 'check'?" in result.stderr


def test_version():
    assert invoke("--version").stdout.startswith("heatpilot 0.")


def test_help_gives_each_command_a_whole_sentence_under_one_heading():
    text = CliRunner().invoke(main.app, ["--help"], terminal_width=78).stdout  # as in 80 columns
    sections = dict(re.findall(r"^([A-Z][\w ]+):\n((?:  .*\n)+)", text, re.MULTILINE))
    del sections["Options"]
    rows = [line.split(maxsplit=1) for section in sections.values() for line in section.splitlines()]
    assert len(sections) == 6 and "  override " in sections["For operators"]
    assert [name for name, _ in rows] == list(main.COMMANDS)
    assert all(re.fullmatch(r"[A-Z][^.]+\.", sentence) for _, sentence in rows)
    assert max(map(len, text.splitlines())) < 80


@pytest.mark.slow
def test_every_command_shows_its_help_and_loads_nothing_heavy():
    code = (
        "import sys; from heatpilot.cli.main import COMMANDS, app;"
        "[app([name, '--help'], standalone_mode=False) for name in COMMANDS];"
        "print(sorted({'cvxpy', 'scipy', 'plotly', 'fastapi', 'amqtt'} & set(sys.modules)))"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert output.endswith("[]\n")
    assert re.findall(r"^Usage: \S+ (\S+)", output, re.MULTILINE) == list(main.COMMANDS)


@pytest.mark.slow
def test_a_closed_pipe_is_silent():
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run(
        [sys.executable, "-m", "heatpilot", "schema"], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (result.returncode, result.stderr) == (1, b"")


def test_ctrl_c_while_the_command_loads_is_no_traceback():
    script = """
import runpy, sys
class Interrupt:
    def find_spec(self, name, *_):
        if name == "typer":
            raise KeyboardInterrupt
sys.meta_path.insert(0, Interrupt())
runpy.run_module("heatpilot", run_name="__main__")
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stderr) == (1, "interrupted\n")
