"""Making rays: from a model's ``Scene`` to the ``Rays`` record."""
