"""The cheapest supply and production in hindsight, on the twin's own physics.

Sequential linear programming. Each round replays the course, takes the twin's response to every step's
supply by finite differences, and moves the supply and the production together within a trust region. It uses
neither the controller's model of the network nor its formulations. A unit may be partly on.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d
from scipy.optimize import linprog

from heatpilot.model.assets.heat_store import HeatStore
from heatpilot.model.assets.producer import Producer
from heatpilot.model.conditions import derive
from heatpilot.policies.merit import heat_cost_eur_mwh
from heatpilot.simulators.network.circuit import Flows, Steps
from heatpilot.simulators.network.replay import replay

# A step's supply is felt for about so many steps, so steps this far apart are nudged in one replay.
BAND = 24
NUDGE_K = 0.05
RESET_EVERY = 6
WINDOW = 168
FIRST_REACH_K = 3.0
CLOSING_ROUNDS = 6  # in which the trust region closes, and the margins become hard
SOFT_SHARE = 1 / 6  # of the price of a margin, until then
# The price of breaking a limit, far above what that can gain.
COLD_EUR_K, FLOW_EUR_SHARE, LACKING_EUR_MWH = 300.0, 1e4, 1e4


class Trial(NamedTuple):
    """A course as replayed, with the cheapest production for it."""

    course_c: np.ndarray
    cost_eur: float  # corrected for the heat left in the pipes; the stores end as they began
    cold_h: float
    lacking_mwh: float
    short_k_h: float  # below a least, in the steps that may not be cold
    margin_eur_k: np.ndarray | None = None  # what each step's margin costs


class Programme:
    """A linear programme in which each variable and each row belongs to a step."""

    def __init__(self, steps):
        self.steps, self.variables, self.rows = steps, {}, []

    def variable(self, name, cost=0.0, low=0.0, high=np.inf):
        self.variables[name] = np.array([np.broadcast_to(x, self.steps) for x in (cost, low, high)], float)

    def row(self, terms, bound, *, equal=False, where=True):
        """The sum of `terms` is at most `bound`. A term is a matrix, or a factor for each step."""
        self.rows.append((terms, bound + np.zeros(self.steps), equal, np.broadcast_to(where, self.steps)))

    def assemble(self):
        def block(term):
            return term if sparse.issparse(term) else sparse.diags_array(term + np.zeros(self.steps))

        self.kept = kept = np.concatenate([row[3] for row in self.rows])
        blocks = [[block(row[0].get(name, 0.0)) for name in self.variables] for row in self.rows]
        self.matrix = sparse.block_array(blocks, format="csr")[kept].tocsc()
        self.matrix.eliminate_zeros()
        self.bound = np.concatenate([row[1] for row in self.rows])[kept]
        self.equal = np.repeat([row[2] for row in self.rows], self.steps)[kept]
        self.duals = 0 * self.bound
        self.cost, self.low, self.high = np.hstack(list(self.variables.values()))

    def improve(self, values, free):
        """Sets the `free` ones of `values` to their optimum, given the others."""
        part = self.matrix[:, free].tocsr()
        bound, used = self.bound - self.matrix @ (values * ~free), np.diff(part.indptr) > 0
        below, equal = used & ~self.equal, used & self.equal
        limits = np.column_stack([self.low[free], self.high[free]])
        solved = linprog(self.cost[free], part[below], bound[below], part[equal], bound[equal], limits)
        assert solved.success, solved.message
        values[free], self.duals[below] = solved.x, -solved.ineqlin.marginals
        self.duals[equal] = -solved.eqlin.marginals

    def shadow_prices(self):
        """What a unit more of each bound would save, as rows x steps."""
        prices = np.zeros(len(self.kept))
        prices[self.kept] = self.duals
        return prices.reshape(-1, self.steps)

    def named(self, values):
        return dict(zip(self.variables, values.reshape(-1, self.steps), strict=True))


class Hindsight:
    """For a site of one network, with producers and heat stores, and no netting of its electricity."""

    def __init__(self, site, pipes, grid, series, demand):
        self.site, self.pipes, self.grid, self.demand = site, site.assets[pipes], grid, demand
        self.series = derive(site, series, grid.starts_s)
        self.units = {name: a for name, a in site.assets.items() if isinstance(a, Producer)}
        self.stores = {name: a for name, a in site.assets.items() if isinstance(a, HeatStore)}
        assert {*self.units, *self.stores, pipes} == set(site.assets), "it has no model of the other assets"
        self.power_eur_mwh = series["price_eur_mwh"] + site.fee_eur_mwh(self.pipes.connection, self.series)
        self.before = sparse.eye_array(len(grid), k=-1)
        self.first = 1.0 * (np.arange(len(grid)) == 0)
        # Heat left in the pipes is worth what it last costs, or the optimum would gain by filling them.
        lp, _ = self._cheapest(replay(demand, demand.steps.curve_c[:, None]))
        self.heat_eur_mwh = -lp.shadow_prices()[-1, -1] / grid.hours[-1]

    def plan(self, course_c):
        """The cheapest production for a given course."""
        return self._trial(course_c, replay(self.demand, course_c[:, None]), np.zeros(len(course_c), bool))[0]

    def optimum(self, rounds, log, course_c=None):
        """With no customer cold. Without a course it starts from the site's curve, less its mean margin."""
        if course_c is None:
            course_c = self.demand.steps.curve_c
            course_c = course_c - replay(self.demand, course_c[:, None]).margin_k.mean()
        steps = len(course_c)
        return self._search(course_c, np.full(steps, FIRST_REACH_K), np.zeros(steps, bool), rounds, log)

    def with_cold_steps(self, optimum, count, log):
        """It may be cold, by any amount, in the `count` steps in which a kelvin of margin costs the most."""
        exempt = np.zeros(len(optimum.course_c), bool)
        exempt[np.argsort(-optimum.margin_eur_k)[:count]] = True
        is_near = np.convolve(exempt, np.ones(BAND))[BAND - 1 :] > 0
        reach_k = np.where(is_near, FIRST_REACH_K / 2, 0.1)
        return self._search(optimum.course_c, reach_k, exempt, CLOSING_ROUNDS, log)

    def _search(self, course_c, reach_k, exempt, rounds, log):
        last_move_k, margin_eur_k = 0 * course_c, None
        for left in range(rounds, 0, -1):
            flows = nudged(self.demand, course_c)
            trial, production = self._trial(course_c, flows, exempt)
            log(trial)
            softness = SOFT_SHARE if left > CLOSING_ROUNDS else 1.0
            move_k, prices = self._move_k(course_c, flows, production, reach_k, exempt, left, softness)
            # Later on, a price tells more of the narrow trust region than of the margin.
            margin_eur_k = prices if left >= CLOSING_ROUNDS or margin_eur_k is None else margin_eur_k
            # Each step has a trust region of its own. It shrinks where the supply turns back,
            # and grows where it has gone the whole way and on.
            onward = move_k * last_move_k
            goes_on = (onward > 0) & (abs(move_k) > 0.99 * reach_k)
            factor = np.where(onward < 0, 0.5, np.where(goes_on, 1.5, 1.0))
            if left < CLOSING_ROUNDS:
                reach_k = np.minimum(reach_k * factor * 0.55, FIRST_REACH_K * 0.45 ** (CLOSING_ROUNDS - left))
            else:
                reach_k = np.minimum(reach_k * factor * 0.9, FIRST_REACH_K)
                # The ramp ties a step to its neighbours, so they must not hold it back.
                reach_k = np.maximum(reach_k, 0.6 * maximum_filter1d(reach_k * goes_on, 5))
            course_c, last_move_k = course_c + move_k, move_k
        trial, _ = self._trial(course_c, replay(self.demand, course_c[:, None]), exempt)
        return trial._replace(margin_eur_k=margin_eur_k)

    def _offers(self, supply_c, return_c):
        """Each unit's cost in EUR/MWh and capacity in MW."""
        network = self.pipes.network
        series = {**self.series, f"{network}/supply_c": supply_c, f"{network}/return_c": return_c}
        zero, offers = 0 * supply_c, {}
        for name, unit in self.units.items():
            offer = unit.offer(series)
            offers[name] = np.array(
                [heat_cost_eur_mwh(self.site, unit, offer, series), offer.capacity_mw + zero]
            )
        return offers

    def _production(self, flows, move=None):
        """`move` has what a move of the supply adds to the heat sent, and takes from each capacity."""
        hours, move, lp = self.grid.hours, move or {}, Programme(len(self.grid))
        balance = {"unmet": 1.0, "dumped": -1.0, "move": move.get("sent", 0.0)}
        lp.variable("unmet", LACKING_EUR_MWH * hours)
        lp.variable("dumped", LACKING_EUR_MWH * hours)
        for name, (cost_eur_mwh, most_mw) in self._offers(flows.supply_c[:, 0], flows.return_c[:, 0]).items():
            unit, balance[name] = self.units[name], 1.0
            lp.variable(name, cost_eur_mwh * hours, high=unit.heat_mw if name in move else most_mw)
            if name in move:
                lp.row({name: 1.0, "move": move[name]}, most_mw)
            if unit.has_commitment:
                lp.variable((name, "on"), high=1.0)
                lp.variable((name, "start"), unit.cold_start_eur)
                lp.row({name: 1.0, (name, "on"): -unit.heat_mw}, 0.0)
                lp.row({name: -1.0, (name, "on"): unit.min_heat_mw}, 0.0)
                lp.row({(name, "on"): sparse.eye_array(lp.steps) - self.before, (name, "start"): -1.0}, 0.0)
        for name, store in self.stores.items():
            start_mwh, kept = store.initial_values()["level_mwh"], (1 - store.loss_per_hour) ** hours
            balance[name] = 1.0
            lp.variable(name, low=-store.max_charge_mw, high=store.power_mw)
            lp.variable(
                (name, "level"),
                0.0,
                np.maximum(start_mwh * self.first[::-1], store.kept_mwh),
                store.capacity_mwh,
            )
            level = sparse.eye_array(lp.steps) - sparse.diags_array(kept) @ self.before
            lp.row({(name, "level"): level, name: hours}, self.first * kept * start_mwh, equal=True)
        lp.row(balance, flows.sent_mw[:, 0], equal=True)
        return lp

    def _limits(self, flows, exempt, softness):
        """What must not exceed zero, as steps x courses, with the price of a breach and where it holds."""
        least_c = [
            self.pipes.least_c(point, self.series.get("outdoor_c")) for point in self.pipes.critical_points
        ]
        # The least of all margins has kinks. The smoother ones that it is made of guide the search past them.
        margins_k = [flows.margin_k, *np.moveaxis(flows.point_margin_k, 2, 0)]
        margins_k += [flows.point_c[..., i] - np.reshape(c, (-1, 1)) for i, c in enumerate(least_c)]
        return [
            (flows.asked_m3_h / self.pipes.flow_limit_m3_h - 1, FLOW_EUR_SHARE, True),
            (flows.lacking_mw, LACKING_EUR_MWH, True),
            *((-margin_k, COLD_EUR_K * softness, ~exempt) for margin_k in margins_k),
        ]

    def _own_eur(self, flows):
        """The pumping, less the worth of the heat left in the pipes, for each course."""
        own_eur = flows.pump_mw * (self.power_eur_mwh * self.grid.hours)[:, None]
        own_eur[-1] -= self.heat_eur_mwh * flows.stored_mwh[-1]
        return own_eur

    def _cheapest(self, flows):
        lp = self._production(flows)
        lp.assemble()
        values = np.zeros(len(lp.cost))
        lp.improve(values, np.ones(len(values), bool))
        return lp, values

    def _trial(self, course_c, flows, exempt):
        lp, values = self._cheapest(flows)
        trial = Trial(
            course_c,
            lp.cost @ values + self._own_eur(flows)[:, 0].sum(),
            flows.cold_h[:, 0].sum(),
            flows.lacking_mw[:, 0] @ self.grid.hours,
            np.maximum(-flows.margin_k[:, 0], 0.0) * ~exempt @ self.grid.hours,
        )
        return trial, lp.named(values)

    def _move_k(self, course_c, flows, production, reach_k, exempt, turn, softness):
        offers = [self._offers(*water) for water in zip(flows.supply_c.T, flows.return_c.T, strict=True)]
        cost_eur, move = self._own_eur(flows), {"sent": -response(flows.sent_mw)}
        for name in self.units:
            cost_eur_mwh, most_mw = np.stack([offer[name] for offer in offers], axis=2)
            cost_eur += cost_eur_mwh * (production[name] * self.grid.hours)[:, None]
            if np.ptp(most_mw, axis=1).any():
                move[name] = -response(most_mw)
        lp = self._production(flows, move)
        highest_k = np.minimum(reach_k, self.pipes.max_supply_c - course_c)
        lp.variable("move", response(cost_eur).sum(axis=0), -reach_k, highest_k)
        values = production | {"move": 0 * reach_k}
        # The nudge must fit within the ramp too.
        rise_k = np.diff(course_c, prepend=self.demand.steps.curve_c[0])
        ramp_k = np.maximum(self.pipes.ramp_k_per_h * self.grid.hours - NUDGE_K, abs(rise_k))
        for sign in (1, -1):
            lp.row({"move": sign * (sparse.eye_array(lp.steps) - self.before)}, ramp_k - sign * rise_k)
        limits = self._limits(flows, exempt, softness)
        for place, (over, price, holds) in enumerate(limits):
            slopes = response(over, least_share=0.01)
            near = holds & (over[:, 0] + abs(slopes) @ reach_k > 0)
            lp.variable(place, price)
            lp.row({"move": slopes, place: -1.0}, -over[:, 0], where=near)
            values[place] = np.maximum(over[:, 0], 0.0) * near
        lp.assemble()
        values = np.concatenate([values[name] for name in lp.variables])
        step = np.tile(np.arange(lp.steps), len(lp.variables))
        is_move = np.repeat([name == "move" for name in lp.variables], lp.steps)
        # A week at a time, with other seams in each round. The production goes on for longer, to take it up.
        for start in range(-(turn * 61 % WINDOW), lp.steps, WINDOW):
            lp.improve(values, (start <= step) & (step < start + WINDOW + 2 * BAND * ~is_move))
        margins = [place for place, row in enumerate(lp.rows) if row[0].keys() & range(2, len(limits))]
        return lp.named(values)["move"], lp.shadow_prices()[margins].sum(axis=0)


def nudged(demand, course_c):
    """The replay of a course, and of `BAND` copies in which the steps take turns to be a little warmer."""
    circuit, steps = demand
    turns = np.arange(len(course_c)) % BAND
    setpoints_c = np.column_stack(
        [steps.curve_c, course_c[:, None] + NUDGE_K * (turns[:, None] == np.arange(-1, BAND))]
    )
    state, pieces = circuit.settled(steps, BAND + 2), []
    for first in range(0, len(course_c), RESET_EVERY):
        part = slice(first, first + RESET_EVERY)
        # Before its next nudge a copy forgets the last one, or their traces would add up.
        due = turns[part] + 2
        state.ramped_c[due] = state.ramped_c[1]
        for array in state.water:
            array[..., due, :] = array[..., 1:2, :]
        some = Steps._make(None if array is None else array[part] for array in steps)
        state, flows = circuit.run(state, some, setpoints_c[part])
        pieces.append(flows)
    return Flows._make(np.concatenate(arrays)[:, 1:] for arrays in zip(*pieces, strict=True))


def response(values, least_share=0.0):
    """Of each step's value to a kelvin in each step's supply, from the replay of the nudged courses."""
    slopes = (values[:, 1:] - values[:, :1]) / NUDGE_K
    rows, nudged = np.indices(slopes.shape)
    columns = rows - (rows - nudged) % BAND
    kept = (columns >= 0) & (abs(slopes) > least_share * abs(slopes).max(axis=1, keepdims=True) + 1e-9)
    return sparse.csr_array((slopes[kept], (rows[kept], columns[kept])), shape=(len(values),) * 2)
