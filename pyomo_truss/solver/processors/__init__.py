"""The processing of one tree node, by the exact strategy and by the paper's."""
