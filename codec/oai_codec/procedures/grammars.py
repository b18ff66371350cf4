"""The values of the IEs in which the two grammars differ, under the names of asn1/procedures/.

pycrate codes the standard grammar. Its trees have the legacy ones' shape but for a few places, so
renaming their fields lets one piece of code read and write both.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from oai_codec import per
from oai_codec.errors import CodecError
from oai_codec.nrppa.model import Grammar

_FOLDER = "procedures"
_STANDARD_TYPES = {
    "TrpList": "TRPList",
    "TrpWanted": "TRPInformationTypeListTRPReq",
    "TrpFacts": "TRPInformationListTRPResp",
    "SrsSetup": "SRSConfiguration",
}
# Ours=pycrate's. Fields that we neither read nor write need no entry.
_PAIRS = """
    trpID=tRP-ID facts=tRPInformationTypeResponseList pci=pCI-NR cell=cGI-NR plmn=pLMN-Identity
    identity=nRcellIdentifier place=geographicalCoordinates form=tRPPositionDefinitionType
    absolute=direct relative=referenced point=accuracy coarse=tRPPosition fine=tRPHAposition
    origin=referencePoint named=relativeCoordinateID coarseOrigin=referencePointCoordinate
    fineOrigin=referencePointCoordinateHA shift=referencePointType arcs=tRPPositionRelativeGeodetic
    lengths=tRPPositionRelativeCartesian hemisphere=latitudeSign upOrDown=directionOfAltitude
    arcUnit=milli-Arc-SecondUnits upUnit=heightUnits northward=deltaLatitude
    eastward=deltaLongitude upward=deltaHeight unit=xYZunit x=xvalue y=yvalue z=zvalue
    doubt=locationUncertainty flat=horizontalUncertainty flatPercent=horizontalConfidence
    up=verticalUncertainty upPercent=verticalConfidence
    carriers=sRSCarrier-List grids=uplinkChannelBW-PerSCS-List firstPrb=offsetToCarrier
    spacing=subcarrierSpacing prbs=carrierBandwidth part=activeULBWP riv=locationAndBandwidth
    prefix=cyclicPrefix dc=txDirectCurrentLocation lists=sRSConfig resources=sRSResource-List
    posResources=posSRSResource-List sets=sRSResourceSet-List posSets=posSRSResourceSet-List
    resourceID=sRSResourceID ports=nrofSRS-Ports comb=transmissionComb tooth2=combOffset-n2
    turn2=cyclicShift-n2 tooth4=combOffset-n4 turn4=cyclicShift-n4 start=startPosition
    symbols=nrofSymbols repeats=repetitionFactor position=freqDomainPosition
    prbShift=freqDomainShift cSrs=c-SRS bSrs=b-SRS bHop=b-hop hopping=groupOrSequenceHopping
    timing=resourceType period=periodicity sequence=sequenceId posID=srs-PosResourceId
    posComb=transmissionCombPos posTiming=resourceTypePos posPeriod=sRSPeriodicity
    setID=sRSResourceSetID1 members=sRSResourceID-List setTiming=resourceSetType
    present=periodicSet posSetID=possrsResourceSetID posMembers=possRSResourceIDPerSet-List
    posSetTiming=posresourceSetType posPresent=posperiodicSet
"""
_TO_PYCRATE = dict(pair.split("=") for pair in _PAIRS.split())
_FROM_PYCRATE = {theirs: ours for ours, theirs in _TO_PYCRATE.items()}
_PYCRATE_LOCK = threading.Lock()  # its types are global objects that hold the value being coded


@contextmanager
def using_pycrate(what: str) -> Iterator[None]:
    """One thread at a time, and its errors as ours."""
    from pycrate_asn1rt.asnobj import ASN1Obj

    with _PYCRATE_LOCK:
        ASN1Obj._SILENT = True  # or it prints its remarks on standard output
        try:
            yield
        except CodecError:
            raise
        except Exception as error:  # on damaged input it also raises assertions and built-in errors
            raise CodecError(f"{what}: {error or 'not valid PER'}") from None


def encode_value(grammar: Grammar, name: str, tree: per.Tree) -> bytes:
    if grammar == "legacy":
        return per.encode(name, tree, _FOLDER)
    with using_pycrate(_STANDARD_TYPES[name]):
        kind = _standard_type(name)
        kind.set_val(_renamed(tree, _TO_PYCRATE))
        return bytes(kind.to_aper())


def decode_value(grammar: Grammar, name: str, data: bytes) -> per.Tree:
    """Refuses bytes that encode otherwise, since one grammar can misread the other's silently."""
    if grammar == "legacy":
        return per.decode_whole(name, data, _FOLDER)
    with using_pycrate(_STANDARD_TYPES[name]):
        kind = _standard_type(name)
        kind.from_aper(data)
        tree = kind.get_val()
        if kind.to_aper() != data:
            raise CodecError(f"{_STANDARD_TYPES[name]}: stray or damaged bytes")
        return _renamed(tree, _FROM_PYCRATE)


def _standard_type(name: str) -> Any:
    from pycrate_asn1dir import NRPPa

    return getattr(NRPPa.NRPPA_IEs, _STANDARD_TYPES[name])


def _renamed(tree: per.Tree, names: Mapping[str, str]) -> per.Tree:
    if isinstance(tree, dict):
        return {names.get(key, key): _renamed(value, names) for key, value in tree.items()}
    if isinstance(tree, list):
        return [_renamed(item, names) for item in tree]
    if isinstance(tree, tuple) and isinstance(tree[0], str):
        return names.get(tree[0], tree[0]), _renamed(tree[1], names)
    return tree
