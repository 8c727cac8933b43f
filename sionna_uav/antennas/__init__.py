"""Antennas: arrays, their elements and measured patterns."""
