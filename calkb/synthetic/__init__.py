"""Synthetic products of known σ0, for trying calkb without ERS data."""
