"""What the manual prints exists: commands, flags, pages, examples and benchmarks."""

import re
import shlex
import subprocess
import sys
import tomllib
from functools import cache

import pytest
import typer

from heatpilot.adapters.sitefile.reader import parse_site
from heatpilot.cli.main import COMMANDS, app
from tests.support.manual import DOCS, blocks
from tests.support.needs import ROOT

PAGES = [*sorted(DOCS.rglob("*.md")), *sorted(ROOT.glob("*.md"))]
# In a block, the program stands first in a command, or after a path, `sudo -u USER` or variables.
_CALL = re.compile(r"(?:^ *|[;|&(] *|\$ |bin/|-u \S+ |\b[A-Z_]+=\S+ )heatpilot +([a-z][^|;&>)\n]*)", re.M)


def text(path):
    return path.read_text("utf-8")


@cache
def command(name):
    return typer.main.get_command(app).get_command(None, name)


def calls(page):
    """What follows `heatpilot` in each command of a shell block or of inline code."""
    shell = [block.text.replace("\\\n", " ") for block in blocks(page) if block.language in ("sh", "console")]
    # A quoted argument is one word, whatever signs it holds.
    lines = re.sub(r"'[^'\n]*'|\"[^\"\n]*\"|\$\([^)]*\)(?=\S* -)", "TEXT", "\n".join(shell))
    return _CALL.findall(lines) + re.findall(r"`heatpilot\s+([a-z][^`]*)`", text(page))


def unknown_in(call):
    name, *words = shlex.split(call, comments=True)
    if name not in COMMANDS:
        return [name]
    found = command(name)
    if words and (subcommands := getattr(found, "commands", None)):
        if words[0] not in subcommands:
            return words[:1]
        found = subcommands[words[0]]
    flags = {"--help", *(flag for one in found.params for flag in (*one.opts, *one.secondary_opts))}
    return [word for word in words if word.startswith("--") and word.partition("=")[0] not in flags]


def test_a_wrong_command_or_flag_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "`heatpilot plot` or `heatpilot account drop`\n\n1. Run:\n\n   ```sh\n"
        "   A=1 heatpilot plan s.toml --set 'a=[1;2]' \\\n     --hour 3 --json | jq --raw  # --no\n   ```\n"
    )
    assert [unknown_in(call) for call in calls(page)] == [["--hour"], ["plot"], ["drop"]]


def test_every_printed_command_and_flag_exists():
    printed = [(page.name, call) for page in PAGES for call in calls(page)]
    assert len(printed) > 100
    assert [(name, call, unknown) for name, call in printed if (unknown := unknown_in(call))] == []


def test_every_toml_block_parses():
    for page in PAGES:
        for block in blocks(page, "toml"):
            try:
                tomllib.loads(block.text)
            except tomllib.TOMLDecodeError as error:
                pytest.fail(f"{page}: {error}\n{block.text}")


def test_the_reference_s_site_is_complete():
    assert parse_site(blocks("reference/site-file.md", "toml")[0].text, "manual").name == "harbour"


def test_the_promised_imports_work():
    exec(blocks("reference/python.md", "python")[1].text, names := {})
    assert "heat_pump" in names["KINDS"].all()


def test_every_page_and_heading_that_is_named_outside_the_manual_exists():
    kept = (
        p for folder in ("heatpilot", "deploy", "examples", "benchmarks") for p in (ROOT / folder).rglob("*")
    )
    missing = []
    for path in (*ROOT.glob("*.md"), *(p for p in kept if p.is_file() and p.suffix != ".pyc")):
        for page, anchor in re.findall(r"\b(docs/[\w/-]+\.md)(?:#([\w-]+))?", path.read_text("latin-1")):
            if not (ROOT / page).is_file() or (anchor and anchor not in anchors(ROOT / page)):
                missing.append(f"{path.relative_to(ROOT)}: {page}#{anchor}")
    assert not missing, "\n".join(missing)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", text(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_benchmark_test_and_example_that_the_manual_names_exists():
    named = set()
    for page in PAGES:
        named |= {f"benchmarks/{name}.py" for name in re.findall(r"\bbench_\w+", text(page))}
        named |= set(re.findall(r"\b(?:examples|tests|deploy)/[\w/.@-]+\.[a-z]+", text(page)))
    assert "benchmarks/bench_billund.py" in named
    assert [name for name in sorted(named) if not (ROOT / name).exists()] == []


@pytest.mark.slow
def test_the_generated_reference_is_current():
    done = subprocess.run([sys.executable, DOCS / "generate.py", "--check"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
