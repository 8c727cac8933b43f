"""A line of sight that comes from a map of heights."""
