"""Matching, the proof and the diff, over whatever facts an edition declares."""
