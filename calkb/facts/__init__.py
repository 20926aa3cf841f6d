"""What can be said about a product, and the many ways that people spell it."""
