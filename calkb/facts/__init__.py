"""A product's facts (mission, type, dates and so on), and the ways that people spell them."""
