"""An agent's place on its gNB's N2 link: it asks for measurements, and passes other NGAP on.

Only `source` has sockets and a clock. `proxy` decides where each NGAP message goes, `poller` what
to ask next, `kinds` what may be asked at all, and `answers` which results are epochs.
"""
