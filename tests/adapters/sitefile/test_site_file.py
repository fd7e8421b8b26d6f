import re

import pytest

from heatpilot.adapters.sitefile.reader import MAX_BYTES, load_site, parse_site
from heatpilot.model.assets.base import KINDS, Asset
from heatpilot.model.errors import InputError
from heatpilot.model.site.section import Section

SITE = 'name = "Töölö"\n\n[assets.hp]\nkind = "heat_pump"\nheat_mw = 30\ncop = 3.5\n'


def refusal(text):
    with pytest.raises(InputError) as caught:
        parse_site(text, "s.toml")
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_reads_a_file_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "site.toml"
    path.write_bytes(SITE.replace("\n", line_end).encode(encoding))
    site = load_site(path)
    assert (site.name, site.assets["hp"].cop) == ("Töölö", 3.5)


@pytest.mark.parametrize(
    ("old", "new", "place", "remedy"),
    [
        ("heat_mw", "heat_mv", "5: assets.hp.heat_mv", "did you mean 'heat_mw'?"),
        ("kind", "Kind", "4: assets.hp.Kind", "did you mean 'kind'?"),
        ("[assets.", "[asset.", "3: asset", "did you mean 'assets'?"),
        ("heat_pump", "heatpump", "4: assets.hp.kind", "did you mean 'heat_pump'?"),
        ("cop = 3.5\n", "", "3: assets.hp.cop", "is missing"),
        ("3.5", '"3.5"', "6: assets.hp.cop", "write 3.5 without"),
        ("3.5", "nan", "6: assets.hp.cop", "finite"),
        ("3.5", "35", "6: assets.hp.cop", "at most 15"),
        ("3.5\n", '3.5\nconnection = "grd"\n', "7: assets.hp.connection", "did you mean 'grid'?"),
        ("3.5\n", '3.5\n[control]\n\nstep = "7min"\n', "9: control.step", "divide a day"),
        ("\n\n", '\nmode = "auto"\n', "2: mode", "move it under [control]"),
    ],
)
def test_one_slip_gives_one_line_with_place_and_remedy(old, new, place, remedy):
    message = refusal(SITE.replace(old, new))
    assert message.startswith(f"s.toml, line {place}: ")
    assert remedy in message
    assert "\n" not in message


@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("3.5", "3,5", "line 6, column 8"),
        ("30", "30 MW", "line 5, column 14"),
        ('"heat_pump"', "\u201cheat_pump\u201d", "line 4, column 8"),
        ("3.5\n", "3.5\nmin_up = 2h\n", "line 7, column 11"),
        ("3.5\n", "3.5\ncop = 4\n", "line 7, column 8"),
    ],
)
def test_a_syntax_error_names_the_file_the_place_and_the_right_form(old, new, place):
    assert re.fullmatch(rf"s\.toml: .+ \(at {place}\); write .*key = 1\.5.*", refusal(SITE.replace(old, new)))


def test_lists_wrong_values_together():
    text = SITE.replace("3.5", "35").replace("30", "-1") + "[control]\nmode = 'atuo'\n"
    assert re.findall(r"line (\d+)", refusal(text)) == ["5", "6", "8"]


def test_text_that_looks_like_a_key_does_not_move_the_line():
    text = SITE.replace('"Töölö"', '"x" # [assets.hp]\nnote = """\n[assets.hp]\ncop = 1\n"""')
    assert "line 10: assets.hp.cop" in refusal(text.replace("3.5", "0"))


def test_a_new_kind_with_tables_of_its_own_is_explained(monkeypatch):
    class Stage(Section):
        lift_c: float

    class Toy(Asset):
        stages: list[Stage]

        def points(self):
            return {}

        def actuators(self, conditions, values=None):
            return ()

    monkeypatch.setitem(KINDS.all(), "toy", Toy)
    text = SITE + '[assets.t]\nkind = "toy"\n[[assets.t.stages]]\nlift_c = 1\n[[assets.t.stages]]\nlift = 2\n'
    assert refusal(text) == "s.toml, line 12: assets.t.stages[2].lift: unknown key; did you mean 'lift_c'?"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a = " + "[" * 5000, "16 levels"),
        ("a = " + "{a=" * 5000, "16 levels"),
        ("a." * 5000 + "a = 1", "16 levels"),
        ("a = " + "9" * 5000, "digits"),
        ("#" * (MAX_BYTES + 1), "1 MB"),
        ("# nothing\n", "heatpilot init"),
    ],
    ids=range(6),
)
def test_limits(text, words):
    assert words in refusal(text)


def test_what_is_no_site_file(tmp_path):
    (tmp_path / "book").write_bytes(b"PK\x03\x04")
    for name, words in {"": "is a folder", "absent": "no such file", "book": "workbook"}.items():
        with pytest.raises(InputError, match=words):
            load_site(tmp_path / name)
