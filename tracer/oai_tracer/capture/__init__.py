"""Packet captures, from the file down to whole UDP datagrams and SCTP messages."""
