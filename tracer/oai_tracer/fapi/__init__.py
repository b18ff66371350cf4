"""FAPI and nFAPI P7 as OAI sends them between its PHY and its MAC."""
