"""A long event study holds few copies of its design, and blocks of rows change no number."""

import tracemalloc

import numpy as np
import pytest

from benchmarks import event_studies as study
from crossppi_sm.tables import blocks

pytestmark = pytest.mark.filterwarnings("ignore::crossppi_sm.SmallSampleWarning")


@pytest.mark.parametrize("whole_firms", [False, True])
def test_an_event_study_in_small_blocks(whole_firms, monkeypatch):
    frame = study.long_panel(np.random.default_rng(0), 200, 30, whole_firms)
    at_once = study.fit(study.LONG_STUDY, frame, "firm")
    design = 8 * len(frame) * len(at_once.params)
    monkeypatch.setattr(blocks, "_MOST_BLOCK_CELLS", design // 8 // 7)  # as for 2,000 by 120
    tracemalloc.start()
    try:
        in_blocks = study.fit(study.LONG_STUDY, frame, "firm")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # Nine such designs of 2,000 firms by 120 months, and the imports, stay under 2.5 GB.
    assert peak < 9 * design
    np.testing.assert_allclose(in_blocks.params, at_once.params, atol=1e-9)
    np.testing.assert_allclose(in_blocks.bse, at_once.bse, rtol=1e-9)
