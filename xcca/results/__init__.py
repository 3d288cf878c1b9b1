"""The table of result variables, and building, saving and loading Datasets."""
