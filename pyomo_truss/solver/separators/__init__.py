"""Valid inequalities, and the routines that separate them."""
