"""The daemon's HTTP endpoints."""

from functools import partial
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.exceptions import HTTPException

from heatpilot.adapters.metrics import CONTENT_TYPE, Metrics
from heatpilot.adapters.web.access.gate import Gate
from heatpilot.adapters.web.access.settings import TOKENS_ONLY, Access
from heatpilot.adapters.web.access.sign_in import sign_in_routes
from heatpilot.adapters.web.access.users import Users
from heatpilot.adapters.web.api import change_routes, read_routes
from heatpilot.adapters.web.page import BrowserRules, page_routes
from heatpilot.adapters.web.preview import Previewer
from heatpilot.adapters.web.views.overview import Watch
from heatpilot.adapters.web.views.status import own_version
from heatpilot.controller.runtime.daemon import Daemon
from heatpilot.model.errors import InputError

_DESCRIPTION = "/api/openapi.json"
_MAX_PROBLEMS = 10


def create_app(
    daemon: Daemon,
    metrics: Metrics,
    *,
    token: str | None = None,
    site_file: Path | None = None,
    access: Access = TOKENS_ONLY,
) -> FastAPI:
    """Every endpoint is a coroutine: it runs on the daemon's loop, and so sees a consistent state.

    The page shows what `app.state.notice()` gives, if that is set, above all else.
    """
    users = Users(token, access)
    for part, watched in (("accounts_file", access.accounts), ("certificate", access.tls)):
        if watched is not None:
            watched.report = partial(daemon.report, part, essential=False)
    watch = Watch(daemon)
    daemon.observers.append(watch)
    previewer = Previewer(daemon, watch)
    # The generated pages load scripts from the internet, which a control room does not have.
    app = FastAPI(
        title="heatpilot",
        version=own_version(),
        docs_url=None,
        redoc_url=None,
        openapi_url=_DESCRIPTION,
        redirect_slashes=False,
        lifespan=lambda _: previewer.serving(),
    )
    app.add_middleware(Gate, users=users)
    app.add_middleware(BrowserRules)
    app.include_router(sign_in_routes(users))
    app.include_router(page_routes(daemon, watch))
    app.include_router(read_routes(daemon))
    app.include_router(change_routes(daemon, site_file, previewer))
    _word_refusals(app)

    @app.api_route("/metrics", methods=["GET", "HEAD"], include_in_schema=False)
    async def read_metrics() -> Response:
        """The metrics, in Prometheus's text format."""
        return Response(metrics.render(), media_type=CONTENT_TYPE)

    @app.api_route("/healthz", methods=["GET", "HEAD"], include_in_schema=False)
    async def read_health() -> Response:
        """200 while the daemon is alive. On the wall clock, 503 after three periods and 5 s without a
        dispatch.
        """
        alive = not daemon.clock.stalled()
        return JSONResponse({"alive": alive}, 200 if alive else 503)

    @app.api_route("/readyz", methods=["GET", "HEAD"], include_in_schema=False)
    async def read_readiness() -> Response:
        """200 if the broker is subscribed, the solver is prepared and no other daemon is in control.
        Otherwise 503, with the reasons. Ready does not mean that the plant is under control.
        """
        reasons = [f"{part}: {problem}" for part, problem in daemon.problems.items()]
        return JSONResponse({"ready": not reasons, "reasons": reasons}, 503 if reasons else 200)

    return app


def _word_refusals(app: FastAPI) -> None:
    """Every refusal is `{"error": TEXT}`."""

    @app.exception_handler(InputError)
    async def refused(_: Request, error: InputError) -> Response:
        return JSONResponse({"error": str(error)}, 422)

    @app.exception_handler(HTTPException)
    async def unrouted(_: Request, error: HTTPException) -> Response:
        text = f"{error.detail} ({_DESCRIPTION} describes the API)"
        return JSONResponse({"error": text}, error.status_code, error.headers)

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        problems = []
        for found in error.errors()[:_MAX_PROBLEMS]:
            if found["type"] == "json_invalid":
                problems.append("the body is not JSON; send one JSON object")
            else:
                key = ascii(str(found["loc"][-1])[:40])[1:-1]
                problems.append(f"{key}: {found['msg'].removeprefix('Value error, ')}")
        return JSONResponse({"error": "; ".join(problems)}, 422)
