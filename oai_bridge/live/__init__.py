"""The gNB side and the LMF side as live processes, joined over ZMQ."""
