"""How chosen sizes fare in other years, hour by hour, and under control."""

from heatpilot.reports.findings import Caveat, Summary
from heatpilot.reports.formats import amount, number
from heatpilot.reports.page import Row, Table

_AMOUNTS = {
    "operating_eur": "Operation (EUR)",
    "drawn_down_eur": "Stores drawn down (EUR)",
    "unmet_mwh": "Unmet heat (MWh)",
    "dumped_mwh": "Dumped heat (MWh)",
    "cold_kh": "Houses below their band (K·h)",
    "curtailed_mwh": "Curtailed (MWh)",
    "over_cap_mwh": "Curtailed beyond the cap (MWh)",
    "losses_mwh": "Lost in stores and wells (MWh)",
    "ground_mwh": "Taken from the ground, net (MWh)",
}
_RUNS = {
    "planned": ("As planned", ""),
    "hourly": ("Hourly", ""),
    "controlled": ("Controller", ""),
    "hidden_by_aggregation": ("Hidden by", "aggregation"),
    "hidden_by_foresight": ("Hidden by", "foresight"),
}
_FAILURES = {
    "unmet_mwh": "{} MWh of heat is not delivered",
    "cold_kh": "houses are {} K·h below their band",
    "over_cap_mwh": "{} MWh is curtailed beyond the cap",
}
_NOTICEABLE = 0.05


def replay_caveats(summary: Summary) -> list[Caveat]:
    found: list[Caveat] = []
    if not (replay := summary["replay"]):
        return found
    for key, label in (
        ("planned", "As planned"),
        ("hourly", "Hour by hour"),
        ("controlled", "Under control"),
    ):
        run = replay[key] or {}
        failures = [
            words.format(_shown(run[name]))
            for name, words in _FAILURES.items()
            if run.get(name, 0.0) > _NOTICEABLE and (key, name) != ("planned", "unmet_mwh")
        ]
        if failures:
            found.append(Caveat(label, f"In a year, {', and '.join(failures)}.", alarming=True))
    return found


def weather_tables(summary: Summary) -> list[Table]:
    if not (weather := summary["weather"]):
        return []
    rows = [
        Row(
            name,
            [
                amount(sizes[key], summary["assets"][name]["unit"])
                for key in ("mean", "sd", "low", "high", "least", "most")
            ],
        )
        for name, sizes in weather["sizes"].items()
    ]
    columns = [
        ("Asset", ""),
        ("Mean", ""),
        ("SD", ""),
        ("95 % from", ""),
        ("to", ""),
        ("Least", ""),
        ("Most", ""),
    ]
    caption = (
        "The interval is that of the mean. Each size above is the largest that any year needs, "
        "and the other tables are of the hardest recorded year."
    )
    sort = "synthetic" if weather["synthetic"] else "recorded"
    return [Table(f"{weather['count']} {sort} weather years", caption, columns, rows)]


def replay_tables(summary: Summary) -> list[Table]:
    if not (replay := summary["replay"]):
        return []
    runs = [key for key in _RUNS if replay[key] is not None]
    rows = [
        Row(label, [_shown(replay[run].get(key, 0.0)) for run in runs])
        for key, label in _AMOUNTS.items()
        if key == "unmet_mwh" or any(abs(replay[run].get(key, 0.0)) > _NOTICEABLE for run in runs)
    ]
    caption = "A year at these sizes. The controller also meets starts, least loads and the twins' physics."
    tables = [Table("Replay", caption, [("", ""), *(_RUNS[run] for run in runs)], rows)]
    if replay["sizes"]:
        rows = [
            Row(
                name,
                [
                    amount(size, summary["assets"][name]["unit"])
                    for size in (*s.values(), s["hourly"] - s["planned"])
                ],
            )
            for name, s in replay["sizes"].items()
        ]
        columns = [("Asset", ""), *(_RUNS[run] for run in ("planned", "hourly", "hidden_by_aggregation"))]
        tables.append(Table("Sized anew, hour by hour", "Still with perfect foresight.", columns, rows))
    return tables


def _shown(value: float) -> str:
    return number(value, 1 if abs(value) < 100 else 0)
