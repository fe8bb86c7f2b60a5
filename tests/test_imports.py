"""`lint-imports` finds circles among the members of a folder. This finds those through a folder's `__init__.py` too."""

from graphlib import CycleError, TopologicalSorter

import grimp
import pytest


def sort_modules(graph):
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    return list(TopologicalSorter(imports).static_order())


def test_no_modules_import_each_other_in_a_circle():
    assert "distbb.cli.app" in sort_modules(grimp.build_graph("distbb", cache_dir=None))


@pytest.mark.parametrize("opening", ["def late():", "if TYPE_CHECKING:"])
def test_a_planted_circle_is_found(opening, tmp_path, monkeypatch):
    (tmp_path / "planted").mkdir()
    (tmp_path / "planted/__init__.py").write_text("from planted.part import piece")
    (tmp_path / "planted/part.py").write_text(f"{opening}\n    from planted import whole")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(CycleError):
        sort_modules(grimp.build_graph("planted", cache_dir=None))
