import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from oai_codec import CodecError, ns_to_rtoa, rtoa_to_ns
from oai_codec.rtoa import TC_NS

ZEROS = [985024, 492512, 246256, 123128, 61564, 30782]


def test_100_ns_differs_by_one_between_the_two_roundings():
    assert (ns_to_rtoa(100, 1, "3gpp"), ns_to_rtoa(100, 1, "oai")) == (492611, 492610)


@given(st.integers(-501_000, 501_000), st.integers(0, 5))
def test_whole_nanoseconds_against_exact_fractions(ns, k):
    steps = Fraction(ns * 480_000 * 4096, 10**9 << k)
    table = math.floor(steps) + 1 if steps < 0 else math.ceil(steps)
    nearest = math.floor(abs(steps) + Fraction(1, 2)) * (1 if ns > 0 else -1)
    assert ns_to_rtoa(ns, k) == ZEROS[k] + table
    assert ns_to_rtoa(ns, k, "oai") == ZEROS[k] + nearest


@pytest.mark.parametrize("k", range(6))
def test_range_ends(k):
    zero = ZEROS[k]
    tc = np.array([-np.inf, -985024.5, -985024, -1, 0, 1, 985024, 985024.5, np.inf])
    expected = [0, 0, 1, zero, zero, zero + 1, 2 * zero, 2 * zero + 1, 2 * zero + 1]
    assert ns_to_rtoa(tc * TC_NS, k).tolist() == expected


@pytest.mark.parametrize("rounding", ["3gpp", "oai"])
@pytest.mark.parametrize("k", range(6))
def test_every_value_comes_back_from_its_centre(k, rounding):
    values = np.arange(2 * ZEROS[k] + 2)
    assert np.array_equal(ns_to_rtoa(rtoa_to_ns(values, k, rounding), k, rounding), values)


def test_bad_arguments():
    for call, cause in [
        (lambda: ns_to_rtoa(math.nan), "NaN"),
        (lambda: ns_to_rtoa(0, 6), "k = 6"),
        (lambda: ns_to_rtoa(0, 1, "floor"), "rounding"),
        (lambda: rtoa_to_ns(985026), "985025"),
    ]:
        with pytest.raises(CodecError, match=cause):
            call()
