"""What is random about a link. ``source.py`` answers that for calls, flights and all other uses."""
