"""No modules import each other, not even inside a function or for type checking alone."""

from graphlib import TopologicalSorter

import grimp


def test_no_import_cycle():
    graph = grimp.build_graph("heatpilot", cache_dir=None)
    imports = {m: graph.find_modules_directly_imported_by(m) for m in graph.modules}
    assert "heatpilot.model.assets.base" in imports["heatpilot.model.site.site"]
    TopologicalSorter(imports).prepare()  # raises CycleError, with the modules in the cycle
