"""Parameters to σ0: pure functions on arrays. Every constant comes from the resolution."""
