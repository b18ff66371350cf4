"""Codebook-compressed UL-RTOA reporting for 5G positioning on OpenAirInterface."""
