"""A control room whose site has a pipe network, with the test as its sensors."""

from heatpilot.controller.events import Dispatch, PlanIfDue
from heatpilot.model.messages.decoded import SeriesIssue, Telemetry
from heatpilot.model.results.advice import CurveAdvice, Interval
from heatpilot.model.series import Series
from tests.support.control_room import SITE
from tests.support.sites import T0

CURVE = "[networks.main]\nsupply_curve = [[0, 80]]\n"
PIPE_SITE = f"""{SITE}{CURVE}
[assets.pipes]
kind = "pipe_network"
ramp_k_per_h = 6
peak_mw = 40
volume_m3 = 900
max_flow_m3_h = 1000
critical_points = {{ north = 60, west = 62 }}
"""
# 25 MW at a drop of 40 K
READING = {"supply_c": 80, "return_c": 40, "flow_m3_h": 536, "north_supply_c": 74.5, "west_supply_c": 73}
ADVICE = CurveAdvice(
    start_s=T0 - 30 * 86400,
    end_s=T0,
    present_curve=[[-10, 85], [10, 80]],
    curve=[[-10, 78], [10, 69.5]],
    toml="supply_curve = [[-10, 78], [10, 69.5]]",
    loss_saved_mwh=Interval(120, 100, 140),
    pump_saved_mwh=Interval(-3, -4, -2),
    saving_eur=Interval(4800, 4000, 5600),
    notes=["<b>Lower it in steps.</b>"],
)


async def pipe_cycle(room, after_s=0, **changes):
    """A value of None is left out of the network's reading."""
    room.time_s += after_s
    for name, value in (("price_eur_mwh", 30), ("heat_load_mw", 25)):
        room.daemon.feed(SeriesIssue(name, T0, Series.regular(T0, 3600, [value] * 48)))
    pipes = {point: value for point, value in (READING | changes).items() if value is not None}
    readings = {"site": {"heat_load_mw": 25}, "hp": {"heat_mw": 10}, "gas": {"heat_mw": 15}, "pipes": pipes}
    for source, values in readings.items():
        room.daemon.feed(Telemetry(source, room.time_s, values))
    room.daemon.feed(PlanIfDue())
    await room.daemon.solves_done()
    room.daemon.feed(Dispatch())
