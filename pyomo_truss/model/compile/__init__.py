"""Read a Pyomo model into plain data, and compile that to the matrices that the search works on."""
