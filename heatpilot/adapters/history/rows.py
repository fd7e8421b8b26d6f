"""What a record of the journal becomes in the history. The same record always gives the same rows."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from heatpilot.model.account import Account
from heatpilot.model.arrays import Floats
from heatpilot.model.cycle import Cycle
from heatpilot.model.plan import NetworkPlan, Plan
from heatpilot.model.series_names import COMMITTED, POSITION, PRICE, WOULD_PAY, WOULD_TAKE
from heatpilot.model.site import SITE_SOURCE
from heatpilot.model.time import HOUR_S

# VictoriaMetrics drops a point that lies over two days ahead.
HOURS_AHEAD = 48


class Row(NamedTuple):
    measurement: str
    tags: Mapping[str, str]
    fields: Mapping[str, float]
    time_s: float


def rows_of(content: Cycle | Plan | Account, time_s: float) -> Iterator[Row]:
    """Every field is a finite float, so that none can conflict with an earlier type."""
    if isinstance(content, Plan):
        rows = _of_plan(content, time_s)
    else:
        rows = _of_cycle(content, time_s) if isinstance(content, Cycle) else _of_account(content)
    for row in rows:
        if fields := {name: float(value) for name, value in row.fields.items() if math.isfinite(value)}:
            yield row._replace(fields=fields)


def _of_cycle(cycle: Cycle, time_s: float) -> Iterator[Row]:
    yield Row("measured", {"asset": SITE_SOURCE}, cycle.situation.measured, time_s)
    for name, state in cycle.situation.states.items():
        yield Row("measured", {"asset": name}, {**state.values, "available": state.available}, time_s)
    for name, values in cycle.guarded.items():
        yield Row("setpoint", {"asset": name, "sent": "yes" if cycle.written else "no"}, values, time_s)


def _of_plan(plan: Plan, adopted_s: float) -> Iterator[Row]:
    """Plans overlap. Keyed by how far ahead they looked, none overwrites another and the tags stay few."""
    unmet_mwh = float(plan.unmet_mw @ plan.grid.hours)
    totals = {"cost_eur": plan.cost_eur, "co2_t": plan.co2_t, "unmet_mwh": unmet_mwh, "gap": plan.gap}
    yield Row("plan_total", {"status": plan.status}, totals, adopted_s)
    forecasts = {name: values for name, values in plan.series.items() if "/" not in name}
    market = {
        n.removeprefix("site/"): plan.series[n] for n in (POSITION, WOULD_PAY, WOULD_TAKE) if n in plan.series
    }
    imbalance_mw = plan.imbalance_mw
    for hours in range(HOURS_AHEAD):
        time_s, ahead = adopted_s + hours * HOUR_S, {"ahead_h": str(hours)}
        if (step := plan.grid.index_at(time_s)) is None:
            continue
        yield Row("forecast", ahead, _at(forecasts, step), time_s)
        if imbalance_mw is not None and plan.series[COMMITTED][step]:
            yield Row("market", ahead, _at(market | {"imbalance_mw": imbalance_mw}, step), time_s)
        for name, columns in plan.assets.items():
            yield Row("plan", {"asset": name, **ahead}, _at(columns, step), time_s)
        for name, network in plan.networks.items():
            balance = {key: getattr(network, key) for key in NetworkPlan.__slots__}
            yield Row("balance", {"network": name, **ahead}, _at(balance, step), time_s)


def _at(columns: Mapping[str, Floats], step: int) -> dict[str, float]:
    return {name: values[step] for name, values in columns.items()}


def _of_account(account: Account) -> Iterator[Row]:
    fields = {
        "cost_eur": account.cost_eur,
        "electricity_eur": account.electricity_eur,
        "running_eur": account.running_eur,
        "co2_t": account.co2_t,
        "duration_h": (account.end_s - account.start_s) / HOUR_S,
        "controlled": account.controlled,
        PRICE: account.series.get(PRICE, math.nan),
    }
    yield Row("money", {}, fields, account.start_s)
