"""Constraint handlers: one for each limit on the design as a whole."""
