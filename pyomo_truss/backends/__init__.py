"""LP and NLP solvers behind two small protocols. Nothing here depends on trusses."""
