import re
from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*ComponentsView")  # Solara's remark on Mesa's own code
def test_the_examples_run_and_do_what_the_manual_says():
    manual = (Path(__file__).parents[3] / "docs" / "mesa.md").read_text(encoding="utf-8")
    names = {"__name__": "manual"}
    for example in re.findall(r"```python\n(.*?)```", manual, re.DOTALL):
        exec(example, names)
    assert len(names["counts"]) == 6
    assert min(names["lost"][["starved", "caught by the ranger"]]) > 0
    deaths = names["pond"].ledger.query("stock == 'trout.mature' and change < 0")["change"]
    assert len(names["obituaries"]) == -deaths.sum() > 0
    hunted = names["plain"].ledger.query("cause == 'moved from Python'")["change"]
    assert hunted.max() == -hunted.min() > 0
    assert set(names["marsh"].grid.all_cells.agents) == set(names["marsh"].animals("heron"))
    assert names["watched"].datacollector.model_vars["year"] == [0, 0.1, 0.2, 0.3, 0.4, 0.5]
    assert names["stocked"].ledger.set_index("cause")["change"]["stocked"] == 60
    assert names["table"]["RunId"].nunique() == 4
