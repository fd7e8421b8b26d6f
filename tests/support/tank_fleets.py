"""Fleets of water heaters for tests and benchmarks."""

import numpy as np

from heatpilot.controller.fleet.agent import FleetAgent
from heatpilot.model.fleet.prices import FleetPrices
from heatpilot.model.fleet.settings import KWH_PER_L_K
from heatpilot.model.fleet.tanks import EQUIPMENT, SMART, Roster, TankReports, TankWish
from heatpilot.model.limits import Timing
from heatpilot.model.messages.decoded import Setpoint
from heatpilot.model.series import Series
from heatpilot.model.series_names import PRICE
from heatpilot.model.site.flaws import NO_FLAWS, Flaws
from heatpilot.model.site.site import Site
from heatpilot.model.time import HOUR_S
from heatpilot.simulators.rough import TANK_SCATTER
from heatpilot.simulators.twins.base import Tick
from heatpilot.simulators.twins.water_heaters import WaterHeatersTwin
from tests.support.sites import T0

# Litres, kW, W/K, and the share of the fleet.
SIZES = np.array(
    [[150, 2.0, 0.75, 0.15], [200, 2.0, 0.85, 0.25], [290, 3.0, 1.05, 0.45], [400, 4.5, 1.3, 0.15]]
)


def mixed_roster(count, equipment=SMART):
    """Four sizes, each drawn on in the proportion of the paper's tank: 200 l a day from 290 l."""
    volume_l, power_kw, loss_w_per_k, _ = SIZES[np.random.default_rng(0).choice(4, count, p=SIZES[:, 3])].T
    ids, gateways = tuple(f"t{row}" for row in range(count)), tuple(f"g{row // 1000}" for row in range(count))
    return Roster(ids, gateways, volume_l, power_kw, volume_l * 200 / 290, loss_w_per_k, equipment)


def fleet_site(count, step="1h", mixed=False, **keys):
    table = {"kind": "water_heaters", "count": count, **keys}
    site = Site.model_validate(
        {
            "name": "homes",
            "timezone": "Europe/Helsinki",
            "control": {"step": step},
            "assets": {"homes": table},
        }
    )
    if not mixed:
        return site
    homes = site.assets["homes"]
    roster = mixed_roster(count, EQUIPMENT.index(homes.equipment))
    return site.model_copy(update={"assets": {"homes": homes.with_roster(roster)}})


class Bench:
    """An agent whose clock and reports the test sets. Commands live for two cycles."""

    def __init__(self, count, cycle_s=60.0, checkpoint=None, now_s=T0, **keys):
        site = fleet_site(count, **keys)
        self.agent = FleetAgent("homes", site.assets["homes"], site, checkpoint)
        self.ids = site.assets["homes"].roster.ids
        self.timing, self.now_s = Timing(cycle_s, cycle_s, 2 * cycle_s, 2 * cycle_s), now_s
        self.values()

    def wait(self):
        self.now_s += self.timing.cycle_s

    def report(self, temperature_c, power_kw=0.0, ids=None, age_s=0.0, gateway="g0", **more):
        """Returns the faults of what was refused."""
        ids = self.ids if ids is None else ids
        readings = (np.full(len(ids), values, dtype=float) for values in (temperature_c, power_kw))
        batch = TankReports("homes", gateway, self.now_s - age_s, ids, *readings, **more)
        return [refusal.fault for refusal in self.agent.take(batch, self.now_s)]

    def wish(self, tank, **wish):
        return [r.fault for r in self.agent.take(TankWish("homes", tank, self.now_s, **wish), self.now_s)]

    def values(self):
        inputs = self.agent.inputs(self.now_s, self.timing)
        return inputs[-1].values if inputs else None

    def dispatch(self, target_mw, thermostats=0.0):
        values = {"electricity_mw": target_mw, "thermostats": thermostats}
        setpoint = Setpoint("homes", self.now_s, self.now_s + self.timing.life_s, "", 1, values)
        return self.agent.dispatch(setpoint, self.now_s, self.timing)

    def told(self, target_mw, thermostats=0.0):
        batches = self.dispatch(target_mw, thermostats)
        return {tank: int(state) for b in batches for tank, state in zip(b.ids, b.state, strict=True)}


ROUGH_TANKS = Flaws(**TANK_SCATTER)


class Steered:
    """A fleet's twin and its agent, without a plan: the target is what the tanks want at the price."""

    def __init__(self, site, eur_mwh, tick_s=900.0, flaws=NO_FLAWS, lost_share=0.0):
        homes, self.now_s = site.assets["homes"], eur_mwh.start_s
        self.twin, self.agent = WaterHeatersTwin("homes", homes, site), FleetAgent("homes", homes, site)
        self.twin.roughen(flaws)
        self.eur_mwh, self.tick_s, self.lost_share = eur_mwh, tick_s, lost_share
        self.timing = Timing(tick_s, tick_s, max(3 * tick_s, 120), max(3 * tick_s, 120))
        self.values, self.refusals, self._seq, self._random = {}, [], 0, np.random.default_rng(0)

    def hear(self):
        for batch in self.twin.reports(self.now_s):
            if self._random.random() >= self.lost_share:
                self.refusals += self.agent.take(batch, self.now_s)

    def tick(self, target_mw=None):
        """Steers for one tick, and then hears the tanks."""
        agent, now_s = self.agent, self.now_s
        if not self._seq:
            self.hear()
        edges_s = now_s // HOUR_S * HOUR_S + HOUR_S * np.arange(25)
        if agent.prices is None or agent.prices.time_s != edges_s[0]:
            ahead = Series(edges_s, self.eur_mwh.means(edges_s))
            agent.prices = FleetPrices("homes", edges_s[0], ahead, edges_s[-1])
        self._seq += 1
        if inputs := agent.inputs(now_s, self.timing):
            self.values = inputs[-1].values
            target = {"electricity_mw": self.values["wanted_mw"] if target_mw is None else target_mw}
            setpoint = Setpoint("homes", now_s, now_s + self.timing.life_s, "", self._seq, target)
            for batch in agent.dispatch(setpoint, now_s, self.timing):
                if self._random.random() >= self.lost_share:
                    self.twin.receive(batch, now_s)
        self.twin.begin(Tick(now_s, self.tick_s, {PRICE: float(self.eur_mwh.at(now_s))}), None)
        self.now_s += self.tick_s
        self.hear()

    def run(self, hours):
        for _ in range(round(hours * HOUR_S / self.tick_s)):
            self.tick()

    @property
    def error_kwh(self):
        """Without a sensor only what a tank lacks can be known, so that is compared."""
        homes, table, twin = self.agent.asset, self.agent.table, self.twin
        listed_kwh = table.volume_l * KWH_PER_L_K * (homes.hot_c - homes.cold_c)
        true_k = homes.hot_c + twin.tanks.setpoint_error_k - homes.cold_c
        unseen_kwh = (twin.tanks.volume_l * KWH_PER_L_K * true_k - listed_kwh) * np.isnan(table.sensor_c)
        return table.heat_kwh + unseen_kwh - twin.layers.heat_kwh


def cheap_nights(count, tick_s=900.0, **keys):
    """Rough tanks of mixed sizes, under made-up prices: 10 EUR/MWh until 4 o'clock UTC, and then 100."""
    prices = Series.regular(T0, HOUR_S, np.tile(np.where(np.arange(24) < 4, 10.0, 100.0), 30))
    return Steered(fleet_site(count, mixed=True, **keys), prices, tick_s, ROUGH_TANKS)
