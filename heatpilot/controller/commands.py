"""Checks the operators' commands, and works out what those mean for each asset."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from heatpilot.model.actuator import Actuator, Role
from heatpilot.model.alarms import Alarm
from heatpilot.model.errors import InputError, suggest
from heatpilot.model.labels import unit_of
from heatpilot.model.order_state import is_stopped_by_hand, waits_until_s
from heatpilot.model.orders import (
    Acknowledge,
    AddDirective,
    ApproveBid,
    CancelDirective,
    Command,
    Directive,
    ModeOrder,
    Orders,
    Reload,
    SetMode,
    Signed,
)
from heatpilot.model.series import Series
from heatpilot.model.site.settings import Mode
from heatpilot.model.site.site import Site
from heatpilot.model.snapshot import AssetState, Hold
from heatpilot.model.time import DAY_S, HOUR_S, format_duration, format_time

MAX_DIRECTIVES = 500
MAX_TEXT_LENGTH = 500
LONGEST_S = {"override": 31 * DAY_S, "outage": 366 * DAY_S}
MAX_SHELVED = 100
LONGEST_SHELVED_S = 7 * DAY_S
LONGEST_SHELVED_HIGHEST_S = 12 * HOUR_S
# An ended directive is kept this long, so that a clock that jumps ahead and back loses none.
_KEPT_AFTER_END_S = 7 * DAY_S
_SITE_FILE = "the site file"
_CAUTION: tuple[Mode, ...] = ("auto", "manual", "shadow", "off")


class OperatorCommands:
    orders: Orders

    def __init__(self, site: Site, orders: Orders, *, inhibited: bool = False) -> None:
        self._inhibited = inhibited
        self.local: frozenset[str] = frozenset()
        self._published: Mapping[str, Series] = {}
        self._settle(site, orders)

    def note_availability(self, published: Mapping[str, Series]) -> None:
        """Planned outages stand beside the operators' own, under negative ids."""
        site, self._published = self.site, published
        found = [(name, one) for name in site.assets for one in site.planned_outages(name, published)]
        self.planned = tuple(
            Directive(
                -number, "outage", name, *one[:2], site.rated[name][0].rest, Signed(_SITE_FILE, one.reason)
            )
            for number, (name, one) in enumerate(found, 1)
        )

    def planned_out(self, asset: str, time_s: float) -> bool:
        return any(d.asset == asset and d.start_s <= time_s < d.end_s for d in self.planned)

    def note_local(self, names: set[str]) -> bool:
        """These assets are switched to local at the plant. Returns whether that is news."""
        if names == self.local:
            return False
        self.local = frozenset(names)
        self._settle(self.site, self.orders)
        return True

    def take(self, command: Command, now_s: float) -> str:
        """Apply a command and say what was done, or raise `InputError` and change nothing."""
        for label, text in (("author", command.signed.author), ("reason", command.signed.reason)):
            if not text.strip() or len(text) > MAX_TEXT_LENGTH or not text.isprintable():
                raise InputError(f"{label}: give one line of 1 to {MAX_TEXT_LENGTH} characters")
        match command:
            case SetMode():
                return self._set_mode(command)
            case AddDirective():
                return self._add(command, now_s)
            case CancelDirective():
                return self._cancel(command.id)
            case Reload():
                return self._reload(command.site, now_s)
            case ApproveBid():  # it leaves no standing order
                return f"the bid for {command.id.partition('/')[0]} is approved and sent"
            case Acknowledge():
                return self._acknowledge(command, now_s)

    def forget_ended(self, alarms: Sequence[Alarm]) -> bool:
        """An alarm that comes back or worsens must be acknowledged again. Returns whether any must."""
        before = self.orders
        if not before.acknowledged and not before.shelved:
            return False
        acknowledged = tuple(seen for seen in before.acknowledged if any(map(seen.covers, alarms)))
        shelved = tuple(
            shelf
            for shelf in before.shelved
            if not any(alarm.is_same(shelf.alarm) and alarm.is_worse_than(shelf.alarm) for alarm in alarms)
        )
        self.orders = replace(before, acknowledged=acknowledged, shelved=shelved)
        return self.orders != before

    def shelved(self, now_s: float) -> list[Acknowledge]:
        return [shelf for shelf in self.orders.shelved if now_s < (shelf.shelved_until_s or 0.0)]

    def holds(self, states: Mapping[str, AssetState], now_s: float) -> dict[str, tuple[Hold, ...]]:
        """A producer that is not in auto mode is taken to go on as it is; another asset, to rest."""
        holds: dict[str, tuple[Hold, ...]] = {}
        for name, state in states.items():
            if self.planned_modes[name] != "auto":
                main = self.site.rated[name][0]
                rests = main.reservoir or main.role in (Role.FOLLOWER, Role.SPARE, Role.COOLER)
                value = None if rests else state.values.get(main.point, main.high)
                holds[name] = (Hold(-math.inf, math.inf, value),)
        for directive in self.counted(states, now_s):
            if not directive.is_planned:  # a snapshot knows those by itself
                own = self._holds_of(directive, states.get(directive.asset), now_s)
                holds[directive.asset] = (*holds.get(directive.asset, ()), *own)
        return holds

    def _holds_of(self, order: Directive, state: AssetState | None, now_s: float) -> Iterator[Hold]:
        """While an order waits for a run time, its unit stays off, or at its minimum load."""
        main, from_s = self.site.rated[order.asset][0], order.start_s
        until_s = waits_until_s(order, main, state, max(from_s, now_s))
        if until_s is not None and self.why_uncontrolled(order.asset) is None:
            from_s = min(until_s, order.end_s)
            yield Hold(order.start_s, from_s, 0.0 if order.held else main.min_on)
        if from_s < order.end_s:
            yield Hold(from_s, order.end_s, order.held)

    def counted(self, states: Mapping[str, AssetState], now_s: float) -> list[Directive]:
        """Of those `standing`, the ones that a plan reckons with.

        An order that heatpilot cannot carry out changes nothing in the plant. So it counts only if it is an
        outage that somebody else has carried out, or is about to: at the switch marked local.
        """

        def counts(order: Directive) -> bool:
            if order.is_planned or self.why_uncontrolled(order.asset) is None:
                return True
            if order.kind == "override" or order.asset in self.local:
                return order.kind == "outage"
            return is_stopped_by_hand(order, self.site.rated[order.asset][0], states.get(order.asset), now_s)

        return list(filter(counts, self.standing(now_s)))

    def why_uncontrolled(self, asset: str) -> str | None:
        if (mode := self.modes[asset]) in ("shadow", "off"):
            return f"{'the site' if mode == self.site_mode else 'it'} is in {mode} mode"
        return "it is switched to local" if asset in self.local else None

    def standing(self, now_s: float) -> list[Directive]:
        """What operators have `given`, and over it the planned outages that have not ended."""
        if not self.orders.directives and not self.planned:
            return []
        return [*self.given(now_s), *(directive for directive in self.planned if now_s < directive.end_s)]

    def given(self, now_s: float) -> list[Directive]:
        """Those that have not ended, weakest first."""
        ahead = (d for d in self.orders.directives if now_s < d.end_s and d.asset in self.site.assets)
        return sorted(ahead, key=lambda directive: directive.rank)

    def in_force(self, now_s: float) -> dict[str, Directive]:
        return {d.asset: d for d in self.standing(now_s) if d.start_s <= now_s}

    def step_back_to(self, now_s: float) -> bool:
        """What was to begin at once has begun, whatever the clock says now. Returns whether any moved."""
        moved = {d.id for d in self.orders.directives if d.at_once and now_s < d.start_s}
        if moved:
            directives = (replace(d, start_s=now_s) if d.id in moved else d for d in self.orders.directives)
            self.orders = replace(self.orders, directives=tuple(directives))
        return bool(moved)

    def _acknowledge(self, command: Acknowledge, now_s: float) -> str:
        """Shelving ends an acknowledgement, so that the alarm sounds when its time is up."""
        alarm, until_s, shelved = command.alarm, command.shelved_until_s, self.shelved(now_s)
        seen = tuple(s for s in self.orders.acknowledged if not s.alarm.is_same(alarm))
        others = tuple(shelf for shelf in shelved if not shelf.alarm.is_same(alarm))
        if command.unshelve:
            if len(others) == len(shelved):
                raise InputError("that alarm is not shelved; `heatpilot status` lists those that are")
            self.orders = replace(self.orders, acknowledged=seen, shelved=others)
            return f"unshelved: {alarm.text}"
        if until_s is None:
            self.orders = replace(self.orders, acknowledged=(*seen, command))
            return f"acknowledged: {alarm.text}"
        priority = alarm.guidance.priority
        longest_s = LONGEST_SHELVED_HIGHEST_S if priority == "highest" else LONGEST_SHELVED_S
        if not now_s < until_s <= now_s + longest_s:
            raise InputError(
                f"an alarm of {priority} priority can be shelved for up to {format_duration(longest_s)}; "
                f"give an end between {format_time(now_s // 1)} and {format_time((now_s + longest_s) // 1)}"
            )
        if len(others) >= MAX_SHELVED:
            raise InputError(f"{MAX_SHELVED} alarms are shelved already; unshelve one first")
        self.orders = replace(self.orders, acknowledged=seen, shelved=(*others, command))
        return f"shelved until {format_time(until_s // 1)}: {alarm.text}"

    def _set_mode(self, command: SetMode) -> str:
        if self._inhibited:
            raise InputError("the saved state is unreadable, so no mode can be set; see the daemon's status")
        if command.asset is None:
            orders = replace(
                self.orders, site_mode=ModeOrder(command.mode, self.site.control.mode, command.signed)
            )
        else:
            self._require_asset(command.asset)
            order = ModeOrder(command.mode, self.site.assets[command.asset].mode, command.signed)
            orders = replace(self.orders, asset_modes={**self.orders.asset_modes, command.asset: order})
        self._settle(self.site, orders)
        done = f"{command.asset or 'the site'} is in {command.mode} mode"
        if command.asset is not None and self.modes[command.asset] != command.mode:
            done += f", but the site's {self.site_mode} mode outranks that"
        return done

    def _add(self, command: AddDirective, now_s: float) -> str:
        kind, asset, end_s = command.kind, command.asset, command.end_s
        self._require_asset(asset)
        start_s = now_s if command.start_s is None else command.start_s
        if not end_s > max(start_s, now_s):
            raise InputError(f"the {kind} must end after its start and after {format_time(now_s)}")
        if end_s - start_s > LONGEST_S[kind]:
            raise InputError(
                f"an {kind} lasts at most {LONGEST_S[kind] / DAY_S:.0f} days; give an earlier end"
            )
        actuator = self.site.rated[asset][0]
        value = command.value if kind == "override" else actuator.rest
        if problem := _out_of_range(actuator, value):
            raise InputError(f"{asset}: {problem}")
        kept = [d for d in self.orders.directives if now_s < d.end_s + _KEPT_AFTER_END_S]
        if len(kept) >= MAX_DIRECTIVES:
            kept = [d for d in kept if now_s < d.end_s]
        if len(kept) >= MAX_DIRECTIVES:
            raise InputError(f"{MAX_DIRECTIVES} overrides and outages stand already; cancel one first")
        added = Directive(
            self.orders.last_id + 1,
            kind,
            asset,
            start_s,
            end_s,
            value,
            command.signed,
            command.start_s is None,
        )
        self._settle(self.site, replace(self.orders, directives=(*kept, added), last_id=added.id))
        return describe(added, self.site)

    def _cancel(self, directive_id: int) -> str:
        by_id = {directive.id: directive for directive in self.orders.directives}
        if directive_id not in by_id:
            raise InputError(f"there is no override or outage {directive_id}; `heatpilot status` lists them")
        cancelled = by_id.pop(directive_id)
        self._settle(self.site, replace(self.orders, directives=tuple(by_id.values())))
        return f"cancelled {describe(cancelled, self.site)}"

    def _reload(self, site: Site, now_s: float) -> str:
        if site.name != self.site.name:
            raise InputError("name: it is part of every topic, so changing it takes a restart")
        if site.device_maps != self.site.device_maps:
            raise InputError("devices: a change to a device, or to what its points mean, takes a restart")
        for directive in self.given(now_s):
            old, new = self.site.assets[directive.asset], site.assets.get(directive.asset)
            if (
                new is None
                or new.kind != old.kind
                or (directive.kind == "override" and _out_of_range(new.actuators({})[0], directive.value))
            ):
                raise InputError(
                    f"assets.{directive.asset}: cancel its {directive.kind} {directive.id} first"
                )
        self._settle(site, self.orders)
        return "the site file is reloaded"

    def _require_asset(self, name: str) -> None:
        if name not in self.site.assets:
            raise InputError(f"there is no asset {name[:80]!r}; {suggest(name, self.site.assets)}")

    def _settle(self, site: Site, orders: Orders) -> None:
        """A mode that is edited in the site file is the newer wish, and ends the operator's."""
        site_order = orders.site_mode
        if site_order is not None and site_order.file_mode != site.control.mode:
            site_order = None
        asset_orders = {
            name: order
            for name, order in orders.asset_modes.items()
            if name not in site.assets or order.file_mode == site.assets[name].mode
        }
        self.site = site
        self.note_availability(self._published)
        self.orders = replace(orders, site_mode=site_order, asset_modes=asset_orders)
        self.site_mode: Mode = site.control.mode if site_order is None else site_order.mode
        if self._inhibited:
            self.site_mode = max(self.site_mode, "shadow", key=_CAUTION.index)
        self.own_modes: Mapping[str, Mode] = {
            name: asset_orders[name].mode if name in asset_orders else asset.mode
            for name, asset in site.assets.items()
        }
        self.modes: Mapping[str, Mode] = {
            name: max(mode, self.site_mode, key=_CAUTION.index) for name, mode in self.own_modes.items()
        }
        # A site in shadow mode is planned as it would be in auto mode, so that the plans show what that does.
        planned = self.own_modes if self.site_mode == "shadow" else self.modes
        # An asset in local is planned around like one in shadow mode.
        self.planned_modes: Mapping[str, Mode] = {
            name: "shadow" if name in self.local and mode != "off" else mode for name, mode in planned.items()
        }


def _out_of_range(actuator: Actuator, value: float) -> str | None:
    if math.isfinite(value) and actuator.low <= value <= actuator.high and not 0 < value < actuator.min_on:
        return None
    allowed = f"0, or {actuator.min_on:g}" if actuator.min_on else f"{actuator.low:g}"
    return f"{actuator.point} cannot be {value:g}; use {allowed} to {actuator.high:g}"


def describe(directive: Directive, site: Site) -> str:
    what = "out of service"
    if directive.kind == "override" and directive.asset in site.assets:
        what = f"at {directive.value:g} {unit_of(site.rated[directive.asset][0].point)}".rstrip()
    period = f"from {format_time(directive.start_s // 1)} to {format_time(directive.end_s // 1)}"
    return f"{directive.kind} {directive.id}: {directive.asset} {what} {period}"
