"""Text tables of any meaning, as people and spreadsheets save them."""
