"""The limits on the response of a design. `registry.py` lists them."""
