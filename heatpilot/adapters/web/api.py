"""The routes under /api. A request gets here only through the gate."""

from pathlib import Path
from typing import Any

from fastapi import APIRouter, Depends, HTTPException, Response
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer

from heatpilot.adapters.web.bodies import (
    NOT_STORED,
    Answer,
    Cancellation,
    Change,
    Kind,
    ModeChange,
    OutageChange,
    OverrideChange,
    Problem,
    StatusView,
)
from heatpilot.adapters.web.reloading import reload_site
from heatpilot.adapters.web.status_view import status_view
from heatpilot.controller.daemon import Daemon, Receipt
from heatpilot.model.errors import InputError
from heatpilot.model.orders import AddDirective, CancelDirective, SetMode, Signed
from heatpilot.model.wire import PlanPayload

_REFUSED: dict[int | str, dict[str, Any]] = {"4XX": {"model": Problem, "description": "Refused."}}


def read_routes(daemon: Daemon) -> APIRouter:
    router = APIRouter(prefix="/api", responses=_REFUSED)

    @router.get("/status")
    async def status() -> StatusView:
        """The controller, each asset, and the overrides and outages that stand."""
        return status_view(daemon)

    @router.get("/plan", response_model=PlanPayload)
    async def plan() -> Response:
        """The latest plan, as on the `plan` topic."""
        if daemon.controller.plan is None:
            raise HTTPException(404, "there is no plan; /api/status says why")
        return JSONResponse(daemon.controller.plan.to_json())

    return router


def change_routes(daemon: Daemon, site_file: Path | None) -> APIRouter:
    router = APIRouter(
        prefix="/api",
        dependencies=[Depends(HTTPBearer(auto_error=False))],  # for the description; the gate does the check
        responses={**_REFUSED, NOT_STORED: {"model": Answer, "description": "In force, but not stored."}},
    )

    def answer(receipt: Receipt, response: Response, new_id: int | None = None) -> Answer:
        warning = None
        if receipt.not_stored is not None:
            warning = f"the change is in force but NOT stored, so a restart may undo it: {receipt.not_stored}"
            if daemon.journal is not None:
                response.status_code = NOT_STORED
        zone = daemon.controller.site.timezone
        return Answer(done=receipt.done, id=new_id, stored=warning is None, warning=warning, timezone=zone)

    async def add(kind: Kind, change: OutageChange, value: float, response: Response) -> Answer:
        end_s = change.end
        if end_s is None:
            # A daemon that has no time refuses every command.
            end_s = (change.start or daemon.clock.now_s() or 0.0) + (change.for_s or 0.0)
        new_id = daemon.controller.desk.orders.last_id + 1  # another may be added while this one is stored
        command = AddDirective(_signed(change), kind, change.asset, change.start, end_s, value)
        return answer(await daemon.command(command), response, new_id)

    @router.post("/mode")
    async def mode(change: ModeChange, response: Response) -> Answer:
        """Set the mode of the site or of one asset."""
        return answer(await daemon.command(SetMode(_signed(change), change.asset, change.mode)), response)

    @router.post("/override")
    async def override(change: OverrideChange, response: Response) -> Answer:
        """Hold an asset at a value for a time."""
        return await add("override", change, change.value, response)

    @router.post("/outage")
    async def outage(change: OutageChange, response: Response) -> Answer:
        """Take an asset out of service for a time."""
        return await add("outage", change, 0.0, response)

    @router.post("/cancel")
    async def cancel(change: Cancellation, response: Response) -> Answer:
        """End an override or an outage."""
        for found in daemon.controller.desk.orders.directives:
            if found.id == change.id and change.kind not in (None, found.kind):
                raise InputError(
                    f"{found.id} is an {found.kind} of {found.asset}, not an {change.kind}; "
                    f"to end it, use `heatpilot {found.kind} --cancel {found.id}`"
                )
        return answer(await daemon.command(CancelDirective(_signed(change), change.id)), response)

    @router.post("/reload")
    async def reload(change: Change, response: Response) -> Answer:
        """Read the daemon's own site file again. A bad file is refused whole."""
        if site_file is None:
            raise InputError("this daemon has no site file to reload; start it with `heatpilot run SITE`")
        return answer(await reload_site(daemon, site_file, _signed(change)), response)

    return router


def _signed(change: Change) -> Signed:
    return Signed(change.author, change.reason)
