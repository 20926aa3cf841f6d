"""The equation, from parameters to σ0. No file is read or written."""
