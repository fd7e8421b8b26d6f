"""A city's summary as JSON, and in the words and tables that the terminal and the page share."""

import math
from typing import Any

import numpy as np

from heatpilot.model.city.findings import NEGLIGIBLE_MW, CarrierRun, CityRun
from heatpilot.model.quantities import Floats
from heatpilot.model.series import Dataset
from heatpilot.model.time import HOUR_S, format_time
from heatpilot.reports.findings import Caveat, Summary
from heatpilot.reports.formats import amount, decimals_for, number
from heatpilot.reports.page import Row, Table
from heatpilot.reports.text import aligned, paragraphs

_LISTED = 10


def summary_of(run: CityRun, dataset: Dataset) -> dict[str, Any]:
    city, names = run.city, run.city.nodes.names

    def leading(values: Floats, key: str, labels: Any = names) -> list[dict[str, Any]]:
        order = np.argsort(-values.round(6), kind="stable")[:_LISTED]
        return [{"node": labels[n], key: float(values[n])} for n in order if values[n] > NEGLIGIBLE_MW]

    return {
        "city": city.file.name,
        "data": dataset.source,
        "synthetic": dataset.synthetic,
        "start": format_time(city.times_s[0]),
        "end": format_time(city.times_s[-1] + HOUR_S),
        "hours": len(city.times_s),
        "nodes": len(names),
        "carriers": {carrier: _carrier(one, names) for carrier, one in run.carriers.items()},
        "vehicles": run.driving and {key: float(mwh) for key, mwh in run.driving._asdict().items()},
        "hosting": {
            name: {
                "capacity_mw": city.file.production[name].capacity_mw,
                "largest_mw": hosted.largest_mw,
                "best_nodes": leading(hosted.more_mw, "more_mw"),
            }
            for name, hosted in run.hosted.items()
        },
        "power_to_heat": None if run.relief_mwh is None else leading(run.relief_mwh, "relief_mwh"),
        "traced": [
            {
                "node": names[node],
                "carrier": carrier,
                "from": leading(exchange.from_mw, "mean_mw", [*names, None]),
                "to": leading(exchange.to_mw, "mean_mw", [*names, None]),
            }
            for (node, carrier), exchange in run.traced.items()
        ],
        "sites": {
            name: {
                f"{way}_mw": {"least": float(mw.min()), "mean": float(mw.mean()), "most": float(mw.max())}
                for way, mw in zip(("import", "export"), limits, strict=True)
            }
            for name, limits in run.limits_mw.items()
        },
        "notes": list(dataset.notes),
    }


def _carrier(run: CarrierRun, names: Any) -> dict[str, Any]:
    used_mwh = sum(float(mwh.sum()) for mwh in run.origins_mwh.values())
    worst = int(run.overflow_mw.argmax())
    return {
        "load_mwh": float(run.load_mw.sum()),
        "import_mwh": float(run.import_mw.clip(min=0.0).sum()),
        "export_mwh": float(np.maximum(-run.import_mw, 0.0).sum()),
        "loss_mwh": float(run.loss_mw.sum()),
        "wasted_mwh": run.wasted_mwh,
        "surplus_mwh": float(run.surplus_mw.sum()),
        "shortfall_mwh": float(run.shortfall_mw.sum()),
        "overflow_hours": int((run.surplus_mw + run.shortfall_mw > NEGLIGIBLE_MW).sum()),
        "overflowing_lines": int((run.overflow_hours > 0).sum()),
        "worst_line": {"node": names[worst], "overflow_mw": float(run.overflow_mw[worst])}
        if run.overflows
        else None,
        "items": {
            name: {
                "given_mwh": float(mw.clip(min=0.0).sum()),
                "taken_mwh": float(np.maximum(-mw, 0.0).sum()),
                "peak_mw": float(abs(mw).max()),
            }
            for name, mw in run.items_mw.items()
        },
        "origin_shares": {
            name: float(mwh.sum()) / used_mwh for name, mwh in run.origins_mwh.items() if used_mwh > 0
        },
    }


_NEARLY_A_YEAR_H = 8640
_BALANCE = {
    "load_mwh": "Load (MWh)",
    "import_mwh": "Import (MWh)",
    "export_mwh": "Export (MWh)",
    "loss_mwh": "Losses in lines, on top (MWh)",
    "wasted_mwh": "Losses in stores (MWh)",
    "surplus_mwh": "Surplus that overflows (MWh)",
    "shortfall_mwh": "Load that overflows (MWh)",
    "overflow_hours": "Hours with overflow",
    "overflowing_lines": "Lines with overflow",
}


def facts(summary: Summary) -> list[str]:
    return [f"{number(summary['nodes'])} nodes; {summary['data']}, {summary['start']} to {summary['end']}"]


def caveats(summary: Summary) -> list[Caveat]:
    found = [
        Caveat(
            "Overflow",
            f"Up to {amount(worst['overflow_mw'], 'MW')} of {carrier}, on the line from node {worst['node']} "
            "towards the base.",
            alarming=True,
        )
        for carrier, totals in summary["carriers"].items()
        if (worst := totals["worst_line"])
    ]
    if summary["synthetic"]:
        found.append(Caveat("Synthetic data", "The year is generated, not recorded. Give --data."))
    if summary["hours"] < _NEARLY_A_YEAR_H:
        found.append(
            Caveat("Less than a year", "A line without a rating has only this period's peak as its channel.")
        )
    if summary["vehicles"]:
        found.append(
            Caveat("Synthetic trips", "They are drawn at random, and charging knows the next two days.")
        )
    if summary["sites"]:
        found.append(Caveat("Perfect foresight", "The sites' limits follow from each hour's actual flows."))
    return found


def tables(summary: Summary) -> list[Table]:
    carriers = summary["carriers"]
    balance = [Row(label, [_shown(c[key]) for c in carriers.values()]) for key, label in _BALANCE.items()]
    found = [
        Table(
            "Balance",
            "Overflow is the least that would have to be curtailed or shed.",
            [("", ""), *((c.capitalize(), "") for c in carriers)],
            balance,
        )
    ]
    items = [
        Row(
            name, [carrier, *map(_shown, item.values()), _shown(100 * totals["origin_shares"].get(name, 0.0))]
        )
        for carrier, totals in carriers.items()
        for name, item in totals["items"].items()
    ]
    columns = [
        ("", ""),
        ("Carrier", ""),
        ("Given", "MWh"),
        ("Taken", "MWh"),
        ("Peak", "MW"),
        ("Share of use", "%"),
    ]
    found.append(Table("Production, conversion and storage", "Before any curtailment.", columns, items))
    hosted = [
        Row(name, [_shown(one["capacity_mw"]), _shown(one["largest_mw"]), _best(one["best_nodes"])])
        for name, one in summary["hosting"].items()
    ]
    columns = [("", ""), ("In the file", "MW"), ("Largest", "MW"), ("Most room for more", "")]
    found.append(
        Table(
            "Hosting capacity",
            "The largest size that adds no overflow, with converters and stores at work.",
            columns,
            hosted,
        )
    )
    if (ranking := summary["power_to_heat"]) is not None:
        rows = [Row(one["node"], [_shown(one["relief_mwh"])]) for one in ranking] or [Row("None", ["0"])]
        found.append(
            Table(
                "Places for power-to-heat",
                "The overflow that one more unit would take.",
                [("Node", ""), ("Takes", "MWh")],
                rows,
            )
        )
    for one in summary["traced"]:
        for way, title in (
            ("from", "Where the {} of node {} comes from"),
            ("to", "Where the {} made at node {} goes"),
        ):
            rows = [Row(each["node"] or "Outside", [_shown(each["mean_mw"])]) for each in one[way]]
            found.append(
                Table(
                    title.format(one["carrier"], one["node"]),
                    "The ten largest.",
                    [("Node", ""), ("Mean", "MW")],
                    rows,
                )
            )
    limits = [
        Row(f"{name}, {way.removesuffix('_mw')}", [*map(_shown, mw.values())])
        for name, site in summary["sites"].items()
        for way, mw in site.items()
    ]
    columns = [("", ""), ("Least", "MW"), ("Mean", "MW"), ("Most", "MW")]
    found.append(
        Table("Limits of the sites' connections", "The room on the way to the base.", columns, limits)
    )
    return [table for table in found if table.rows]


def notes(summary: Summary) -> list[str]:
    if not (cars := summary["vehicles"]):
        return list(summary["notes"])
    electric, fuel = amount(cars["electric_mwh"], "MWh"), amount(cars["on_fuel_mwh"], "MWh")
    return [
        f"Vehicles drove on {electric} from their batteries, and on fuel for another {fuel}.",
        *summary["notes"],
    ]


def city_text(summary: Summary) -> str:
    blocks = []
    for table in tables(summary):
        headings = [f"{title} ({unit})" if unit else title for title, unit in table.columns]
        columns = zip(headings, *([row.label, *row.cells] for row in table.rows), strict=True)
        blocks.append([table.title, *aligned(list(columns))])
    head = [summary["city"], *facts(summary), *(f"{c.label.upper()}: {c.text}" for c in caveats(summary))]
    return paragraphs(head, *blocks, [f"Note: {note}" for note in notes(summary)])


def _shown(value: float) -> str:
    if value == math.inf:
        return "no limit"
    return number(value, 0 if isinstance(value, int) else decimals_for(round(value, 2)))


def _best(nodes: list[Summary]) -> str:
    if not nodes:
        return "nowhere"
    unit = " MW" * math.isfinite(more_mw := nodes[0]["more_mw"])
    return f"{_shown(more_mw)}{unit} at node {nodes[0]['node']}"
