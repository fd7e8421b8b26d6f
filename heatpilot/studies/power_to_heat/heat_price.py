"""Figures 11 and 12: how far the heat price can fall before the heat pump stops paying."""

import math

import numpy as np

from heatpilot.reports.page import Chart
from heatpilot.reports.study.figures import Plot, figure
from heatpilot.reports.study.outcome import Part, Result, below
from heatpilot.studies.cases import MapCases
from heatpilot.studies.hourly import Hourly
from heatpilot.studies.power_to_heat.economics import NONE, PUMP, solve_market
from heatpilot.studies.power_to_heat.scheme import HEAT_EUR_MWH, Tariff

_PERCENTS = (50, 60, 70, 80, 90, 100, 125)
_TAXES = {"With tax": Tariff().tax, "No tax": 0.0}


def heat_price_sweep(city: Hourly, map_cases: MapCases) -> Part:
    tariffs = {
        f"{name} {percent}": Tariff(tax=tax, feed_in=None, heat=HEAT_EUR_MWH * percent / 100)
        for name, tax in _TAXES.items()
        for percent in _PERCENTS
    }
    market = solve_market("Heat price sweep", city, tariffs, map_cases, (NONE, PUMP))
    measures = {
        "Cash flow before fixed costs, M EUR a year": market.cash_meur_a,
        "NPV, M EUR": market.npv_meur,
        "P2H share of the district heat, %": market.heat_percent,
        "PV and wind sold to the market, %": market.sold_percent,
    }
    plots = [
        Plot(
            title,
            f"Heat price, % of {HEAT_EUR_MWH:g} EUR/MWh",
            _PERCENTS,
            {name: [measure(PUMP, f"{name} {percent}") for percent in _PERCENTS] for name in _TAXES},
        )
        for title, measure in measures.items()
    ]
    taxed, untaxed = (
        float(np.interp(0.0, npv_meur, _PERCENTS, left=math.nan, right=math.nan)) - 100
        for npv_meur in plots[1].y.values()
    )
    name = "Fig. 11: break-even heat price"
    results = [
        Result(name, "% change", -10, taxed, "direction", below(0)),
        Result(f"{name}, no tax", "% change", -30, untaxed, "direction", below(taxed, "the row before")),
    ]
    caption = "The heat pump with eight tanks, and no feed-in tariff."
    return Part(results, [Chart("Figures 11 and 12. The heat price", caption, figure(plots))])
