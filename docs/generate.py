"""Rewrites the generated part of each page under reference/: `python docs/generate.py [--check]`."""

import argparse
import sys
from pathlib import Path

from generator import alarms, city_file, commands, http, metrics, mqtt, python, scenario_file, site_file

REFERENCE = Path(__file__).with_name("reference")
MARK = "<!-- docs/generate.py writes the rest of this page. Edit the code, not the text below. -->"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing, and fail if a page is stale")
    check, stale = parser.parse_args().check, []
    for module in (alarms, city_file, commands, http, metrics, mqtt, python, scenario_file, site_file):
        path = REFERENCE / f"{module.__name__.rpartition('.')[2].replace('_', '-')}.md"
        old = path.read_text(encoding="utf-8")
        new = old[: old.index(MARK)] + "\n".join([MARK, "", *module.page()])
        if new != old:
            stale.append(path.name)
            if not check:
                path.write_text(new, encoding="utf-8")
    if check and stale:
        sys.exit(f"out of date: {', '.join(stale)}; run python docs/generate.py")


if __name__ == "__main__":
    main()
