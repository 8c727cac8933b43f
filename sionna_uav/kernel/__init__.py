"""Summing rays: from the ``Rays`` record to channel coefficients. ``sum.py`` has h(t, τ)."""
