"""Human-readable output: summaries, progress, drawings, schedules and the HTML report."""
