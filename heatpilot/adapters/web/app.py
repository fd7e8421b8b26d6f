"""The daemon's HTTP endpoints."""

from fastapi import FastAPI, Response
from fastapi.responses import JSONResponse

from heatpilot.adapters.metrics import CONTENT_TYPE, Metrics
from heatpilot.controller.daemon import Daemon


def create_app(daemon: Daemon, metrics: Metrics) -> FastAPI:
    """Every endpoint is a coroutine: it runs on the daemon's loop, and so sees a consistent state."""
    # The generated pages load scripts from the internet, which a control room does not have.
    app = FastAPI(title="heatpilot", docs_url=None, redoc_url=None, openapi_url=None)

    @app.api_route("/metrics", methods=["GET", "HEAD"])
    async def read_metrics() -> Response:
        return Response(metrics.render(), media_type=CONTENT_TYPE)

    @app.api_route("/healthz", methods=["GET", "HEAD"])
    async def read_health() -> Response:
        alive = not daemon.clock.stalled()
        return JSONResponse({"alive": alive}, 200 if alive else 503)

    @app.api_route("/readyz", methods=["GET", "HEAD"])
    async def read_readiness() -> Response:
        reasons = [f"{part}: {problem}" for part, problem in daemon.problems.items()]
        return JSONResponse({"ready": not reasons, "reasons": reasons}, 503 if reasons else 200)

    return app
