"""`load`, `resolve`, `explain` and `diff`, and their results."""
