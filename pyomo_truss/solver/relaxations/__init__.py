"""The LPs that bound a node, their rows and cuts, and the tightening of its box."""
