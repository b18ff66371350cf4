"""Source code for other programs: C for a gNB and an LMF, and Lua for Wireshark."""
