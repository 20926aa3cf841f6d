"""Whole archives: batch lookups, the catalog and audit database, and what a rule change affects."""
