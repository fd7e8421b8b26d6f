"""A value in a vendor's JSON, named by keys or list indexes with dots between them."""

import json
from typing import Any

ABSENT = object()


def value_at(text: str, path: str) -> Any:
    """`ABSENT` unless a single value stands there. With an empty path, the text is the value."""
    try:
        found = json.loads(text)
        for key in path.split(".") if path else ():
            found = found[int(key) if isinstance(found, list) else key]
    except (ValueError, LookupError, TypeError, RecursionError):
        return ABSENT
    return ABSENT if isinstance(found, dict | list) else found
