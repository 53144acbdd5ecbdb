"""The bears of runs/inputs, against the risks in 100,000 runs of an independent simulation.

Each z-test has the limit and the false-alarm rate that `support` states.
"""

import numpy as np
import pytest

from benchmarks.life_cycles import BEARS
from calibration.engines import run_together
from ecosystem.following import Watch
from ecosystem.loading import load
from tests.abm.support import has_chance

RISKS = {None: 0.0099, "droughts": 0.234, "monogamy": 0.438}


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["exact", "leap"])
@pytest.mark.parametrize("scenario", RISKS)
def test_one_sex_is_lost_as_often_as_it_should_be_and_not_as_in_the_other_cases(engine, scenario):
    model = load(BEARS, scenario=scenario).with_settings(engine=engine)
    lost = Watch("falls to", model.expression("min(bear.female, bear.male)"), 0, 50)
    times = run_together(model, range(1000), seed=1, times=[50], watches=[lost]).outcomes[:, 0]
    assert [name for name, risk in RISKS.items() if has_chance(np.isfinite(times), risk)] == [
        scenario
    ]


def test_the_file_is_short():
    assert len(BEARS.read_text(encoding="utf-8").splitlines()) <= 50
