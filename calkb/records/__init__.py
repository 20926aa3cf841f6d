"""What a run records about itself, and reading that back from any file that calkb wrote."""
