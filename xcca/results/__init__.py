"""The table of result variables, and building and applying results."""
