"""Text tables, flight logs, mission plans and measurements: bytes in, NumPy out."""
