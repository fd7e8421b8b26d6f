import json
import sys

import numpy as np
import pytest

from heatpilot.cli.options import duration_option, prepare_out, print_json, progress, time_option
from heatpilot.model.errors import InputError


def test_times_and_durations_name_their_flag():
    assert (time_option(None, "--end"), duration_option("2min", "--tick")) == (None, 120)
    for read, text in ((time_option, "soon"), (duration_option, "10"), (duration_option, "0s")):
        with pytest.raises(InputError, match=r"^--flag: "):
            read(text, "--flag")


def test_json_is_strict(capsys):
    print_json({"a": np.array([1, np.nan]), "b": float("inf"), "c": np.int64(2)})
    assert json.loads(capsys.readouterr().out) == {"a": [1, None], "b": None, "c": 2}


def test_progress_is_silent_at_first_and_then_occasional(capsys):
    with progress("run", 4, iter([0, 1, 6, 7, 12]).__next__) as advance:
        for done in (1, 2, 3, 4):
            advance(done)
    assert capsys.readouterr() == ("", "run: 50%\nrun: 100%\n")


def test_the_bar_shows_its_label_as_text(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress("[/x]", 4, iter([0, 1]).__next__) as advance:
        advance(1)
    shown = capsys.readouterr().err
    assert "[/x]" in shown
    assert "25%" in shown


def test_prepare_out(tmp_path):
    prepare_out(tmp_path / "a" / "b")
    assert list((tmp_path / "a" / "b").iterdir()) == []
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="it is a file"):
        prepare_out(tmp_path / "file")
