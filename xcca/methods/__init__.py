"""The fitting functions: a folder for each family, and the steps that they share."""
