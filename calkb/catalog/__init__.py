"""The catalog and audit database, and what a rule change affects in it."""
