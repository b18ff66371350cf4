"""The gNB side and the LMF side. They hold no socket: a replay and a live run share them."""
