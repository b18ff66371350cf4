"""Tables as people and spreadsheets save them: their cells, and what their columns mean."""
