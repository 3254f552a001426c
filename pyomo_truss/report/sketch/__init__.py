"""Draw a truss. Lengths on the page are in points, so symbols and text keep their size."""
