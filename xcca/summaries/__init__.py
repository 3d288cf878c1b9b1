"""Summaries that users hold: what they contain, their labels, how they merge, and fits from them."""
