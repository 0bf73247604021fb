"""Point patterns: how locations cluster or repel."""
