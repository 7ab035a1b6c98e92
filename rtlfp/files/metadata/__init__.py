"""What describes a recording from beside it: maps, events and BIDS side files."""
