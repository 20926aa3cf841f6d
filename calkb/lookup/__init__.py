"""`resolve` and `read` as users call them: for facts, files and records alike."""
