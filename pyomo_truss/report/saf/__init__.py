"""A design as an analysis model in the Structural Analysis Format (SAF), version 2.1.0."""
