__version__ = "0.1.0"

# The version of the layout of results and stores. Every released one must keep opening.
FORMAT_VERSION = 2
