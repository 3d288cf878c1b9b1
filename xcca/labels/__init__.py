"""Check, align, flatten and restore labelled sets."""
