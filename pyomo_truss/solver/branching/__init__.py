"""Branching: the candidates at a node, and the rules that choose among them."""
