"""`replay` and `affected`."""
