"""The daemon's log. A record's `fields`, given as `extra`, become keys of its JSON line."""

import json
import logging
import math
import os
import re
import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from heatpilot.adapters.system.secrets import read_secret
from heatpilot.model.errors import InputError

_SECRET_VARIABLE = re.compile(r"(HEATPILOT_(?:\w*_)?(?:TOKEN|PASSWORD))(?:_FILE)?")
_SHORTEST_MASKED = 8  # masking a shorter one would garble ordinary words


def log_to_stderr(*, as_json: bool) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonLines() if as_json else TextLines())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("heatpilot").setLevel(logging.INFO)
    logging.captureWarnings(as_json)


class TextLines(logging.Formatter):
    """heatpilot logs no secret. The mask is for one that a library, a server or an operator repeats."""

    def __init__(self) -> None:
        super().__init__("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
        self.converter = time.gmtime
        self._secrets = _secrets()

    def format(self, record: logging.LogRecord) -> str:
        return self._masked(super().format(record))

    def _masked(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text


class JsonLines(TextLines):
    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {
            "time": moment.replace("+00:00", "Z"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": self._masked(record.getMessage()),
        }
        for key, value in getattr(record, "fields", {}).items():
            line.setdefault(key, self._plain(value))
        if record.exc_info:
            line["traceback"] = self._masked(self.formatException(record.exc_info))
        return json.dumps(line)

    def _plain(self, value: object) -> Any:
        if isinstance(value, list | tuple):
            return [self._plain(item) for item in value]
        if isinstance(value, float):
            return value if math.isfinite(value) else None
        return value if value is None or isinstance(value, int) else self._masked(str(value))


def _secrets() -> list[str]:
    found = set()
    for variable in os.environ:
        if named := _SECRET_VARIABLE.fullmatch(variable):
            with suppress(InputError):  # whatever needs it reports that
                found.add((read_secret(named[1]) or "").strip())
    return sorted((secret for secret in found if len(secret) >= _SHORTEST_MASKED), key=len, reverse=True)
