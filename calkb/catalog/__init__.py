"""The database of an archive, and of the answers that a service gave."""
