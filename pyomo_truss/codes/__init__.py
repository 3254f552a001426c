"""The formulas of the design codes: column curves and effective areas."""
