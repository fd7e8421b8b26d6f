"""Records what a release gives, for the tests beside this file.

    python tests/compat/record.py CHECKOUT NAME    writes releases/NAME/
    python tests/compat/record.py CHECKOUT         writes format-1/, from a checkout of commit 49e13b4

Never record a release again to make a test pass.
"""

import asyncio
import json
import lzma
import os
import re
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

HERE = Path(__file__).resolve().parent


def keep_journal(state, folder):
    with closing(sqlite3.connect(state / "journal.sqlite")) as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "journal.sqlite.xz").write_bytes(lzma.compress((state / "journal.sqlite").read_bytes()))


def record_release(checkout, folder, scratch):
    from tests.compat import live, observe

    manual = "".join(page.read_text(encoding="utf-8") for page in sorted(checkout.glob("docs/**/*.md")))
    parts = {"live": live.session(scratch)}
    keep_journal(scratch / "state", folder)
    read = observe.from_journal(scratch / "state")
    parts["journal"] = {
        "keys": {name: observe.shape(one) for name, one in read.items()},
        "report": read["report"],
    }
    results = {name: observe.answer(line, scratch / name) for name, line in observe.COMMANDS.items()}
    parts["keys"] = {name: observe.shape(result) for name, result in results.items()}
    parts["figures"] = {name: result for name, result in results.items() if name.startswith(observe.EXACT)}
    parts["imports"] = {name: observe.printed(line) for name, line in observe.IMPORTS.items()}
    parts["command_line"] = observe.command_line()
    parts["python"] = {
        "signatures": observe.signatures(),
        "imports": sorted(set(re.findall(r"^from heatpilot\S* import .*", manual, re.MULTILINE))),
    }
    for name, part in parts.items():
        # A line for each entry keeps the files small, and a search readable.
        lines = (f"{json.dumps(k)}:{json.dumps(v, separators=(',', ':'))}" for k, v in sorted(part.items()))
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


async def record_format_1(scratch):
    """That commit had no markets, fleets or acknowledgements, and took commands only from Python."""
    from heatpilot.adapters.files.site_file import load_site

    from heatpilot.adapters.mqtt.connection import Broker
    from heatpilot.cli.wiring import running_daemon
    from heatpilot.model.orders import AddDirective, SetMode, Signed
    from heatpilot.model.time import parse_time
    from tests.support.mosquitto import Mosquitto

    site, signed, state = HERE / "inputs" / "reference.toml", Signed("anna", "a test"), scratch / "state"
    with Mosquitto(scratch) as broker:

        async def simulate(start, end):
            words = [site, "--data", site.with_name("synthetic.csv"), "--broker", broker.url]
            words += ["--start", f"2026-01-15T{start}Z", "--end", f"2026-01-15T{end}Z"]
            plant = await asyncio.create_subprocess_exec(
                sys.executable, "-m", "heatpilot", "simulate", *words
            )
            assert await plant.wait() == 0

        async with running_daemon(load_site(site), Broker.parse(broker.url), clock="bus", state=state) as one:
            await one.ready()
            await simulate("08:00", "10:00")
            evening_s, night_s = parse_time("2026-01-15T20:00Z"), parse_time("2026-01-15T22:00Z")
            await one.command(AddDirective(signed, "override", "gas", None, night_s, 500.0))
            await one.command(AddDirective(signed, "outage", "eb", evening_s, night_s))
            await one.command(SetMode(signed, "tank", "shadow"))
            await simulate("11:00", "13:00")
    keep_journal(state, HERE / "format-1")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    checkout = Path(sys.argv[1]).resolve()
    sys.path[0] = os.environ["PYTHONPATH"] = str(checkout)
    os.chdir(checkout)
    import heatpilot

    assert Path(heatpilot.__file__).is_relative_to(checkout), f"{checkout} holds no heatpilot"
    sys.path[0] = str(HERE.parents[1])  # the package is the checkout's, and `tests` is ours
    import tests.support.mosquitto  # noqa: F401

    sys.path[0] = str(checkout)
    with tempfile.TemporaryDirectory() as scratch:
        if len(sys.argv) == 3:
            record_release(checkout, HERE / "releases" / sys.argv[2], Path(scratch))
        else:
            asyncio.run(record_format_1(Path(scratch)))
