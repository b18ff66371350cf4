import numpy as np
import pytest

from oai_codec.codebook import Support
from oai_codec.codebook.build import Recipe, find_tables, make_codebook
from oai_codec.codebook.conflicts import Problem


@pytest.fixture
def codebook():
    """Three TRPs whose bins nearly add up, as ranges do."""
    bins = np.array([(a, b, (a + b) // 2) for a in range(12) for b in range(12)])
    support = Support(bins, bins[:, 0] // 4 * 3 + bins[:, 1] // 4, 12)
    return make_codebook(support, find_tables(Problem.of(support), Recipe("paper")), (7, 8, 9))
