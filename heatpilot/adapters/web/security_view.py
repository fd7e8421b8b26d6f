"""How long heat is safe after the worst loss, for the status, the page and the metrics."""

from weakref import WeakKeyDictionary

from heatpilot.adapters.web.bodies import SecurityView
from heatpilot.controller.core import Controller
from heatpilot.controller.security import heat_security
from heatpilot.model.cycle import Cycle

# Worked out once for each cycle, however many ask.
_latest: WeakKeyDictionary[Controller, tuple[Cycle, dict[str, SecurityView]]] = WeakKeyDictionary()


def security_view(controller: Controller, now_s: float | None) -> dict[str, SecurityView]:
    """Nothing is said on the strength of an old cycle, or of one from before a reload."""
    cycle = controller.last_cycle
    if cycle is None or now_s is None or cycle.situation.site is not controller.site:
        return {}
    if now_s - cycle.situation.now_s > cycle.situation.timing.stale_s or not cycle.situation.states:
        return {}
    if controller not in _latest or _latest[controller][0] is not cycle:
        found = heat_security(cycle, controller.plan, controller.desk.standing(now_s))
        views = {
            network: SecurityView(
                unit=loss.unit,
                lost_mw=round(loss.lost_mw, 3),
                safe_h=round(loss.safe_h, 4),
                throughout=loss.throughout,
            )
            for network, loss in found.items()
        }
        _latest[controller] = cycle, views
    return _latest[controller][1]
