"""What each metered flow costs. A fee or a charge is added here, and then reaches every report.

The flows may be a twin's, a real plant's or a calculated baseline's.
"""

import math
from collections.abc import Mapping
from datetime import datetime

from heatpilot.model.actuator import Actuator
from heatpilot.model.assets.base import Asset
from heatpilot.model.assets.consumer import Consumer
from heatpilot.model.cycle import DispatchInputs
from heatpilot.model.quantities import Conditions, Quantity, Values
from heatpilot.model.results.fuel import burners_of
from heatpilot.model.series_names import FEE, PRICE, of_connection
from heatpilot.model.site.money.peak import Peak
from heatpilot.model.site.section import value_of
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S, floor_time

# Every zone's hours begin at a quarter of UTC's.
_QUARTER_S = 900.0


def electricity_costs(
    site: Site, conditions: Values, drawn_mw: Values, hours: float, assets_mw: Values
) -> tuple[float, float]:
    """The energy at the day-ahead price and the grid fees, in EUR, of what each connection draws.

    `assets_mw` is what each asset consumes. It is read only for a connection without netting.
    """
    fees_eur = 0.0
    for name, net_mw in drawn_mw.items():
        behind_mw = (mw for key, mw in assets_mw.items() if site.assets[key].connection == name)
        bought_mw, sold_mw = site.grid_connections[name].traded_mw(net_mw, behind_mw)
        if bought_mw:
            fees_eur += float(bought_mw * hours * site.fee_eur_mwh(name, conditions))
        if sold_mw:
            fees_eur += float(sold_mw * hours * site.export_fee_eur_mwh(name, conditions))
    return sum(drawn_mw.values()) * hours * conditions[PRICE], fees_eur


def paid_eur_mwh(site: Site, name: str, conditions: Conditions) -> Quantity:
    """What a MWh bought for this asset costs, with fees and taxes."""
    asset = site.assets[name]
    own = (
        asset.running_eur_mwh(conditions) if isinstance(asset, Consumer) else asset.levies_eur_mwh(conditions)
    )
    return conditions[PRICE] + site.fee_eur_mwh(asset.connection, conditions) + own


def timed_fees(site: Site, conditions: Values, start_s: float, end_s: float) -> dict[str, float]:
    """As conditions: the mean over this time of each fee that follows the clock."""
    fees = {}
    for name, connection in site.grid_connections.items():
        if connection.fees:
            total, at_s, usual = 0.0, start_s, float(connection.usual_fee_eur_mwh(conditions))
            while at_s < end_s:
                until_s = min(end_s, floor_time(at_s, _QUARTER_S) + _QUARTER_S)
                total += (until_s - at_s) * connection.fee_at(datetime.fromtimestamp(at_s, site.zone), usual)
                at_s = until_s
            fees[of_connection(name, FEE)] = total / (end_s - start_s)
    return fees


def raise_peaks(site: Site, peaks: dict[str, Peak], import_mw: Values, until_s: float) -> float:
    """Moves `peaks` on to `until_s`, and returns the charge for their rise in EUR."""
    before = dict(peaks)
    peaks |= {name: peak.after(site, name, import_mw[name], until_s) for name, peak in before.items()}
    return peak_charge_eur(before, peaks)


def peak_charge_eur(before: Mapping[str, Peak], after: Mapping[str, Peak]) -> float:
    return sum(peak.charged_eur - before.get(name, peak).charged_eur for name, peak in after.items())


def heat_sales_eur(site: Site, conditions: Values, hours: float, served_mw: Values | None = None) -> float:
    """What the networks earn. Without `served_mw`, all of each one's load counts as sold."""
    return hours * sum(
        float(value_of(table.sales_eur_mwh, conditions))
        * (conditions[table.load_series] * table.load_share if served_mw is None else served_mw[name])
        for name, table in site.heat_networks.items()
    )


def asset_costs(
    asset: Asset,
    actuators: tuple[Actuator, ...],
    readings: Values,
    conditions: Conditions,
    hours: float,
    *,
    started: bool,
    off_s: float = math.inf,
) -> tuple[dict[str, float], dict[str, float]]:
    """From an asset's telemetry: its mean flows, and its own costs and emissions by item.

    `off_s` is how long it had been off, if it started.
    """
    rated_mw = fuel_mw = running_eur_h = upkeep_eur_h = 0.0
    for actuator in actuators:
        value = readings.get(actuator.point, 0.0)
        if actuator.potential_point is not None:
            value = (
                readings.get("heat_mw", 0.0)
                if actuator.heat_per_unit
                else -readings.get("electricity_mw", 0.0)
            )
        rated_mw += value * actuator.electricity_per_unit
        fuel_mw += actuator.fuel_mw(value)
        running_eur_h += actuator.running_eur_h(value)
        upkeep_eur_h += value * actuator.upkeep_eur_per_unit_h
    drawn_mw, levies_eur_mwh = readings.get("electricity_mw", rated_mw), asset.levies_eur_mwh(conditions)
    flows = {"heat_mw": readings.get("heat_mw", 0.0), "electricity_mw": drawn_mw, "fuel_mw": fuel_mw}
    return flows, {
        "electricity_eur": float(drawn_mw * hours * conditions[PRICE]),
        # An actuator's cost holds the taxes on its rated use, but they are due on what is metered.
        "fuel_eur": float(running_eur_h - upkeep_eur_h - rated_mw * levies_eur_mwh) * hours,
        "upkeep_eur": upkeep_eur_h * hours,
        "taxes_eur": float(drawn_mw * levies_eur_mwh) * hours,
        "starts_eur": actuators[0].start_eur(off_s) * started,
        "co2_t": fuel_mw * hours * asset.fuel_co2_t_mwh,
    }


def cycle_surcharges_eur(before: DispatchInputs, after: DispatchInputs, fuel_mw: Values) -> dict[str, float]:
    """What each burner paid between two cycles for fuel beyond a quota."""
    paid: dict[str, float] = {}
    site, hours = before.site, (after.now_s - before.now_s) / HOUR_S
    for span in site.quotas:
        if span.quota.surcharge_eur_mwh and span.holds_at(before.now_s):
            own_mw = {name: max(fuel_mw[name], 0.0) for name in burners_of(site, span.fuel)}
            left_mwh, all_mw = span.left_mwh(before.now_s, before.quota_left_mwh), sum(own_mw.values())
            if (over_mwh := all_mw * hours - max(left_mwh, 0.0)) > 0:
                paid |= {n: span.quota.surcharge_eur_mwh * over_mwh * mw / all_mw for n, mw in own_mw.items()}
    return paid
