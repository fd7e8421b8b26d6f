"""No modules import each other, not even inside a function or for type checking alone."""

from graphlib import TopologicalSorter

import grimp

FOLDERS = ("heatpilot.model.", "heatpilot.policies.", "heatpilot.controller.")


def test_no_import_cycle():
    graph = grimp.build_graph("heatpilot", cache_dir=None)
    imports = {m: graph.find_modules_directly_imported_by(m) for m in graph.modules if m.startswith(FOLDERS)}
    assert "heatpilot.model.assets.base" in imports["heatpilot.model.site"]
    TopologicalSorter(imports).prepare()  # raises CycleError, with the modules in the cycle
