import pytest
from pycrate_asn1dir import NGAP

from oai_codec import CodecError
from oai_codec.ngap import unwrap_ngap, wrap_ngap

PDU = NGAP.NGAP_PDU_Descriptions.NGAP_PDU


@pytest.mark.parametrize("size", [9, 127, 128, 2700, 16383, 16384, 40000])
@pytest.mark.parametrize(("uplink", "name"), [(True, "Uplink"), (False, "Downlink")])
def test_pycrate_reads_and_rewrites_our_transport(size, uplink, name):
    nrppa = bytes(i % 251 for i in range(size))
    data = wrap_ngap(nrppa, uplink=uplink, routing_id=b"lmf")
    PDU.from_aper(data)
    kind, body = PDU.get_val()[1]["value"]
    assert kind == f"{name}NonUEAssociatedNRPPaTransport"
    assert [ie["value"][1] for ie in body["protocolIEs"]] == [b"lmf", nrppa]
    assert PDU.to_aper() == data
    assert unwrap_ngap(data) == nrppa


def initiating(code, name, fields):
    ies = [{"id": i, "criticality": "reject", "value": value} for i, value in fields.items()]
    message = {"procedureCode": code, "criticality": "ignore"}
    PDU.set_val(("initiatingMessage", {**message, "value": (name, {"protocolIEs": ies})}))
    return PDU.to_aper()


def test_ue_associated_transport_and_other_procedures():
    ids = {10: ("AMF-UE-NGAP-ID", 7), 85: ("RAN-UE-NGAP-ID", 9)}
    payload = {89: ("RoutingID", b"\1"), 46: ("NRPPa-PDU", b"abc")}
    assert unwrap_ngap(initiating(50, "UplinkUEAssociatedNRPPaTransport", ids | payload)) == b"abc"
    assert unwrap_ngap(initiating(9, "ErrorIndication", ids)) is None
    with pytest.raises(CodecError):
        unwrap_ngap(wrap_ngap(b"abc")[:-1])
