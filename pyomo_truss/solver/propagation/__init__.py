"""Domain propagation and reduced-cost fixing."""
