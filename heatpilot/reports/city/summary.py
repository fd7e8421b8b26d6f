"""What `heatpilot city --json` prints."""

from typing import Any

import numpy as np

from heatpilot.model.arrays import Floats
from heatpilot.model.city.findings import NEGLIGIBLE_MW, CarrierRun, CityRun
from heatpilot.model.dataset import Dataset
from heatpilot.model.time import HOUR_S, format_time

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
