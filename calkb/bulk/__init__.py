"""Answers for every row of a table or a data frame."""
