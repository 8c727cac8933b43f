"""Sionna 1."""
