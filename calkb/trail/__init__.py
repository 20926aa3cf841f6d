"""Why: explanations, citations and the differences between editions."""
