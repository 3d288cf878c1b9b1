"""The tall, wide and large routes: from data to a summary, and back to features."""
