"""Makes the search work from file://, where a browser fetches no JSON and starts no worker from a file.

The theme's own plugin for this loads a script from the internet.
"""

import json
from pathlib import Path

from mkdocs.plugins import event_priority

_WORKER = """if (location.protocol === "file:") {
  const source = URL.createObjectURL(new Blob([%s], { type: "text/javascript" }));
  window.Worker = class extends Worker { constructor() { super(source); } };
}
"""


@event_priority(-100)  # after the search plugin has written its index
def on_post_build(config):
    site = Path(config.site_dir)
    index = (site / "search/search_index.json").read_text("utf-8")
    (site / "search/search_index.js").write_text(f"var __index = {index}", "utf-8")
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    (site / "search/worker.js").write_text(_WORKER % json.dumps(worker.read_text("utf-8")), "utf-8")
