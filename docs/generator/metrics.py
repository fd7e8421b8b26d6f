"""The metrics of the daemon and of a fleet's worker."""

from collections.abc import Iterator

from heatpilot.adapters.fleet.shard import COUNTERS, GAUGES
from heatpilot.adapters.metric_names import DAEMON, MONEY, PLAN, PLANT

from .text import codes, plain, section, table


def page() -> Iterator[str]:
    of_worker = GAUGES | {f"{name}_total": text for name, text in COUNTERS.items()}
    groups = {
        "The daemon": DAEMON,
        "The plant": PLANT,
        "The plan and its forecasts": PLAN,
        "Markets and money": MONEY,
        "A fleet's worker": {f"worker_{name}": ("asset worker", text) for name, text in of_worker.items()},
    }
    for title, metrics in groups.items():
        yield from section(title, level=2)
        rows = [(f"`heatpilot_{n}`", codes(by.split()), plain(text)) for n, (by, text) in metrics.items()]
        yield from table(("Metric", "Labels", "Meaning"), rows)
