"""The recordings that ship with the package; data/README.md describes them."""

from pathlib import Path

DATA_DIR = Path(__file__).with_name("data")
