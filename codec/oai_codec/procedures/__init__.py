"""The NRPPa procedures that lead up to a measurement, in both grammars, and the NGAP around them.

`messages` has the NRPPa messages, `srs` and `trps` their two large IEs, and `n2` the NGAP.
"""
