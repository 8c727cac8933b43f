"""Which Sionna is installed. One that cannot be used is refused early, with the remedy."""

import importlib.util

_FOR_TENSORFLOW = 'pip install "sionna>=1.2,<2" "tensorflow>=2.18"'
_FOR_PYTORCH = 'pip install "sionna>=2.2" torch'


def framework() -> str:
    """``"tensorflow"`` under Sionna 1, and ``"torch"`` under Sionna 2."""
    try:
        import sionna
    except ModuleNotFoundError as error:
        raise ImportError(
            f"sionna_uav needs Sionna, and {error.name} is not installed. For TensorFlow, run: "
            f"{_FOR_TENSORFLOW}. For PyTorch: {_FOR_PYTORCH}"
        ) from error
    found = getattr(sionna, "__version__", "0.0")
    version = tuple(int(part) for part in found.split(".")[:2])
    name, oldest, remedy = "tensorflow", (1, 2), _FOR_TENSORFLOW
    if version >= (2, 0):
        name, oldest, remedy = "torch", (2, 2), _FOR_PYTORCH
    if version < oldest:
        raise ImportError(
            f"sionna_uav needs Sionna 1.2, or 2.2 and later, but found {found}. To mend it, run: "
            f"{remedy}"
        )
    if importlib.util.find_spec(name) is None:
        raise ImportError(
            f"Sionna {found} runs on {name}, which is not installed. To mend it, run: {remedy}"
        )
    return name
