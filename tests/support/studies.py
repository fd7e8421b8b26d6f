"""What the JSON of every study must hold, checked without the code that gives the verdicts."""

import re
from collections import Counter


def assert_honest(answer):
    rows = answer["results"]
    for row in rows:
        published, ours = row["published"], row["reproduced"]
        if isinstance(published, str):
            assert set(re.findall(r"\d+", published)) <= {"0"}, f"a number hides in the words: {row}"
            assert (published == "") == (row["verdict"] is None), row
            assert not (row["evidence"] == "value" and row["agrees"]), row
        else:
            assert row["evidence"] != "direction", row
            assert not row["agrees"] or abs(ours - published) <= 0.15 * abs(published), row
        assert (row["cause"] is not None) == (row["verdict"] == "disagrees"), row
        if row["follows_from"]:
            assert row["evidence"] == "arithmetic", row
            assert row["follows_from"] in [calibrated["name"] for calibrated in answer["calibrated"]]
    assert [name for name, count in Counter(row["name"] for row in rows).items() if count > 1] == []
    for evidence, count in answer["counts"].items():
        assert count["agree"] == sum(row["agrees"] for row in rows if row["evidence"] == evidence)
    assert 2 <= len(answer["claims"]) <= 3
    by_name = {row["name"]: row for row in rows}
    for claim in answer["claims"]:
        if claim["verdict"] == "reproduced":
            assert all(by_name[name]["agrees"] for name in claim["rows"]), claim
            assert "value" in [by_name[name]["evidence"] for name in claim["rows"]], claim
