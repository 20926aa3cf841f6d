"""σ0 at one place through many products."""
