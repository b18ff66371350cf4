"""The LMF side, a file per stage. It holds no socket and reads no clock."""
