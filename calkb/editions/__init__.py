"""Rule and table files, to plain data."""
