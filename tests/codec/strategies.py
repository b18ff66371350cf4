"""Hypothesis strategies for NRPPa messages."""

from hypothesis import strategies as st

from oai_codec import nrppa as n
from oai_codec.nrppa.model import REASONS
from oai_codec.rtoa import max_value


def edgy(low, high):
    return st.sampled_from([low, high]) | st.integers(low, high)


def tuples(element, low, high):
    return st.lists(element, min_size=low, max_size=high).map(tuple)


def rtoas(lowest_k=0):
    return st.integers(lowest_k, 5).flatmap(
        lambda k: st.builds(n.Rtoa, st.just(k), edgy(0, max_value(k)))
    )


u16 = edgy(0, 65535)
reasons = st.sampled_from(REASONS)
ks = st.integers(0, 5)
native_values = edgy(0, n.NOT_HEARD)
holds = st.sampled_from(["colors", "bins"])
batches = st.builds(
    n.Batch,
    edgy(1, 4096),
    u16,
    tuples(st.tuples(edgy(0, 4095), u16), 0, 3),
    tuples(st.builds(n.NativeEpoch, edgy(0, 4095), reasons, ks, tuples(native_values, 1, 5)), 0, 2),
    st.none() | st.tuples(edgy(-32768, 32767), edgy(1, 65536)),
)
coded = st.one_of(
    st.builds(n.Color, u16, edgy(0, 127) | edgy(128, 65535)),
    st.builds(n.Native, u16, reasons, ks, native_values),
    st.builds(n.Packed, u16, holds, st.binary(min_size=1, max_size=8)),
    st.builds(n.Packed, u16, holds, st.binary(max_size=300), batches),
)


def reports(grammar):
    values = rtoas(-6 if grammar == "standard" else 0) | coded
    results = st.integers(0, 3).flatmap(
        lambda mu: st.builds(n.Result, values, edgy(0, 1023), edgy(0, (10 << mu) - 1), st.just(mu))
    )
    return st.builds(
        n.Report,
        tuples(st.builds(n.TrpItem, edgy(1, 65535), tuples(results, 1, 2)), 1, 3),
        st.sampled_from(["report", "response"]),
        st.just(grammar),
        edgy(0, 32767),
        edgy(1, 65536),
        edgy(1, 65536),
    )


def requests(grammar):
    return st.builds(
        n.NativeRequest,
        tuples(edgy(1, 65535), 1, 5),
        ks,
        edgy(0, 1023),
        edgy(0, 79),
        u16,
        st.just(grammar),
        edgy(0, 32767),
        edgy(1, 65536),
    )


def messages(grammar):
    return reports(grammar) | requests(grammar)


any_message = messages("standard") | messages("legacy")
