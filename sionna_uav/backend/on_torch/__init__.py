"""Sionna 2."""
