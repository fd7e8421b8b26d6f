import pytest

from heatpilot.adapters.system.secrets import read_secret
from heatpilot.model.errors import InputError


def test_from_the_environment(monkeypatch):
    monkeypatch.setenv("A_SECRET", "")
    assert read_secret("A_SECRET") is None
    monkeypatch.setenv("A_SECRET", "sesame")
    assert read_secret("A_SECRET") == "sesame"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("end", ["", "\n", "\r\n"])
def test_from_a_file_however_it_was_saved(monkeypatch, tmp_path, encoding, end):
    (tmp_path / "s").write_bytes(f" sésame {end}".encode(encoding))
    monkeypatch.setenv("A_SECRET_FILE", str(tmp_path / "s"))
    assert read_secret("A_SECRET") == " sésame "


@pytest.mark.parametrize(
    ("value", "content", "reason"),
    [
        ("sesame", b"sesame", "both set"),
        ("", None, "cannot read"),
        ("", b"\n", "empty"),
        ("", b"sesame\xff", "not text"),
        ("", b"sesame" * 1000, "over 4096"),
    ],
    ids=range(5),
)
def test_a_refusal_shows_no_secret(monkeypatch, tmp_path, value, content, reason):
    if content is not None:
        (tmp_path / "sesame").write_bytes(content)
    monkeypatch.setenv("A_SECRET", value)
    monkeypatch.setenv("A_SECRET_FILE", str(tmp_path / "sesame"))
    with pytest.raises(InputError, match=reason) as error:
        read_secret("A_SECRET")
    assert "sesame" not in str(error.value)
