"""The mathematics, on small numpy arrays. Private."""
