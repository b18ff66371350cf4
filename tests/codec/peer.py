"""pycrate, which holds the full 3GPP grammars, as the independent reader and writer."""

from pycrate_asn1dir import NRPPa

NRPPA = NRPPa.NRPPA_PDU_Descriptions.NRPPA_PDU


def read(data):
    NRPPA.from_aper(data)
    return NRPPA.get_val()


def write(value):
    NRPPA.set_val(value)
    return NRPPA.to_aper()


def ies(value):
    return {ie["id"]: ie["value"][1] for ie in value[1]["value"][1]["protocolIEs"]}


def result(value, frame=100, slot=8, **more):
    stamp = {"systemFrameNumber": frame, "slotIndex": ("sCS-30", slot)}
    return {"measuredResultsValue": value, "timeStamp": stamp, **more}


def rtoa(k, value, **more):
    return "uL-RTOA", {"uLRTOAmeas": (f"k{k}", value), **more}


def report(results_by_trp):
    items = [{"tRP-ID": trp, "measurementResult": rs} for trp, rs in results_by_trp.items()]
    fields = [
        {"id": 39, "criticality": "reject", "value": ("Measurement-ID", 1)},
        {"id": 40, "criticality": "reject", "value": ("Measurement-ID", 1)},
        {"id": 43, "criticality": "reject", "value": ("TRP-MeasurementResponseList", items)},
    ]
    body = ("MeasurementReport", {"protocolIEs": fields})
    head = {"procedureCode": 12, "criticality": "ignore", "nrppatransactionID": 0}
    return "initiatingMessage", {**head, "value": body}
