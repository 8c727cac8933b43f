"""What all models share: their arguments, ``set_topology``, a call and ``fly``."""
