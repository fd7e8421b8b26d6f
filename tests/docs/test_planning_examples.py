"""Each example of the concept pages is planned, and must give the result that its page works out by hand.

An example is a TOML block and the table after it. Rows such as `tank.heat_mw` are results, and others inputs.
"""

import re
import textwrap
import tomllib

import pytest
from pytest import approx

from heatpilot.model.assets.base import KINDS
from heatpilot.model.site.site import Site
from tests.support.manual import follow
from tests.support.needs import ROOT
from tests.support.planning import make_plan

CONCEPTS = ROOT / "docs" / "concepts"
ASSET_PAGES = [
    CONCEPTS / "assets" / f"{name}.md"
    for name in ("producers", "stores", "network", "flexible-loads", "electricity")
]


def examples_of(page):
    sections = re.findall(r"^## (.+)\n((?:(?!## ).*\n)*)", page.read_text("utf-8"), re.MULTILINE)
    return {title: text for title, text in sections if "```toml" in text}


def toml_of(text):
    return tomllib.loads(textwrap.dedent(re.search(r"```toml[^\n]*\n(.*?)```", text, re.DOTALL)[1]))


EXAMPLES = {
    title: text
    for page in (CONCEPTS / "planning.md", *ASSET_PAGES)
    for title, text in examples_of(page).items()
}


def extended_site(text):
    base, own = toml_of(EXAMPLES["An example"]), toml_of(text)
    return Site.model_validate(base | own | {"assets": base["assets"] | own["assets"]})


def as_printed(number):
    return approx(float(number), abs=0.5 * 10 ** -len(number.partition(".")[2]) if "." in number else 0.05)


@pytest.mark.parametrize("title", EXAMPLES)
def test_an_example_is_planned_as_its_page_says(title):
    text = EXAMPLES[title]
    table = re.findall(r"^\| `(\S+)` \| (.+) \|$", text.partition("| Hour |")[2], re.MULTILINE)
    rows = {name: cells.split(" | ") for name, cells in table}
    results = {name: cells for name, cells in rows.items() if "." in name}
    series = {name: [float(cell) for cell in cells] for name, cells in rows.items() if name not in results}
    hours = len(next(iter(results.values())))
    price, load = series.pop("price_eur_mwh", [100] * hours), series.pop("heat_load_mw", 10)

    plan = make_plan(extended_site(text), price, load, **series)

    for name, cells in results.items():
        asset, column = name.split(".")
        assert list(plan.assets[asset][column]) == [as_printed(cell) for cell in cells], name
    if title != "Pipe network":  # its pumping cannot be worked out by hand
        assert plan.cost_eur == as_printed(re.search(r"\*\*(\S+) EUR\*\*", text)[1])


@pytest.mark.parametrize("title", [title for title in EXAMPLES if "EUR**" in EXAMPLES[title]])
def test_the_printed_sum_gives_the_printed_cost(title):
    text = EXAMPLES[title].replace("\N{MULTIPLICATION SIGN}", "*").replace("\N{MINUS SIGN}", "-")
    printed, cost = re.search(r"([-+*/().\d ]+) = \*\*(\S+) EUR", text).groups()
    assert eval(printed) == approx(float(cost))


@pytest.mark.slow
def test_the_first_example_runs_as_printed(tmp_path):
    assert "The plan costs 700 EUR" in follow("concepts/planning.md", tmp_path).stdout


def test_every_kind_has_an_example():
    shown = {asset["kind"] for text in EXAMPLES.values() for asset in toml_of(text)["assets"].values()}
    assert shown == set(KINDS.all()) - {"water_heaters"}  # those have a page and a test of their own


def test_the_pipe_network_of_the_how_to_is_valid():
    page = (ROOT / "docs/how-to/lower-the-supply-temperature.md").read_text("utf-8")
    assert extended_site(page).assets["pipes"].mode == "shadow"
