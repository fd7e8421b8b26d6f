"""A unit with flaws beside an ideal boiler that balances. It shares no code with the twins."""

import math
import random

from heatpilot.model.orders import AddDirective, Signed
from heatpilot.model.time import DAY_S
from heatpilot.policies.portfolio import Planner
from tests.support.rig import Rig
from tests.support.sites import T0, gas, make_site


class OneUnit:
    """`unit` is the cheaper of the two. `told` and `gas_told` list the commands, one for each cycle."""

    def __init__(self, unit, *, load=30.0, output=0.0, policy="rules", seed=0, control=None, **flaws):
        self.rig = Rig(make_site({"horizon": "3h", **(control or {})}, unit=unit, gas=gas(200, 100)))
        self.rig.planner = Planner(policy)
        self.rig.prices([20] * 72)
        self.load, self.output, self.gas = load, output, max(load - output, 0.0)
        self.bias = self.noise = self.lag_s = self.start_s = self.load_bias = self.load_noise = 0.0
        self.most, self.stuck_at, self.tick_s = math.inf, None, 10.0
        self.__dict__.update(flaws)
        self.told, self.gas_told = [], []
        self._random, self._on_since_s = random.Random(seed), -math.inf if output else None

    def run(self, minutes):
        for _ in range(round(minutes * 60 / self.tick_s)):
            read = self.output * (1 + self.bias + self._random.gauss(0, self.noise))
            load = self.load * (1 + self.load_bias + self._random.gauss(0, self.load_noise))
            told = self.rig.cycle(load, unit=read if self.stuck_at is None else self.stuck_at, gas=self.gas)
            self.told.append(told.get("unit"))
            self.gas_told.append(told["gas"])
            self._obey(told.get("unit", self.output))
            self.rig.now_s += self.tick_s
        return self

    def _obey(self, told):
        now_s = self.rig.now_s
        self._on_since_s = (now_s if self._on_since_s is None else self._on_since_s) if told else None
        aim = min(told, self.most) if told and now_s >= self._on_since_s + self.start_s else 0.0
        self.output = aim + (self.output - aim) * (math.exp(-self.tick_s / self.lag_s) if self.lag_s else 0)
        self.gas = max(self.load - self.output, 0.0)

    def order(self, kind, value=0.0):
        self.rig.send(AddDirective(Signed("shift lead", "test"), kind, "unit", None, T0 + DAY_S, value))
        return self

    @property
    def state(self):
        return self.rig.controller.last_cycle.inputs.states["unit"]

    def alarms(self, kind=None):
        return [alarm.text for alarm in self.rig.controller.alarms if kind in (None, alarm.kind)]
