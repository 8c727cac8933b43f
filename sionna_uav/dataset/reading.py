"""Reading a data set: its description, the framework's ``Dataset``, or a ``ChannelModel``."""

import json
import math
import threading
from typing import Any

import numpy as np

from sionna_uav.backend import ChannelModel, Tensor, data, entry, execution
from sionna_uav.core import checks
from sionna_uav.dataset import format
from sionna_uav.kernel import layout

# Guards each channel's place in its file. A lock of its own could not be pickled.
_advancing = threading.Lock()


def info(path: format.Path) -> dict[str, Any]:
    """The file's attributes, with ``parameters`` parsed, and each array's shape in ``shapes``."""
    file = format.File(path)
    parameters = json.loads(file.attributes["parameters"])
    return file.attributes | {"parameters": parameters, "shapes": file.shapes}


def load(path: format.Path) -> Any:
    """The examples in order, each a dictionary of the file's arrays, read as they are needed.

    The result is a ``tf.data.Dataset`` under Sionna 1, and a ``torch.utils.data.Dataset`` under 2.
    """
    return data.examples(format.File(path))


class StoredChannel(ChannelModel):
    """A ``ChannelModel`` that returns a file's channels in order, and starts again after the last.

    A call must use the file's sampling frequency. If it asks for fewer time steps than the file
    holds, it gets the first ones. The model can be compiled, but not by XLA.

    Args:
        path: A file from ``write``.
        precision: ``"single"`` or ``"double"``; by default Sionna's ``config.precision``.
        device: Under Sionna 2, where the results go; by default Sionna's ``config.device``.

    Example:
        >>> dataset.write("channels.h5", TESR(), 10, 14, 14e3, seed=1)
        >>> a, tau = dataset.StoredChannel("channels.h5")(4, 14, 14e3)
        >>> tuple(a.shape)
        (4, 1, 1, 1, 1, 5, 14)
    """

    def __init__(
        self, path: format.Path, *, precision: str | None = None, device: Any = None
    ) -> None:
        super().__init__(precision=precision, device=device)
        self._file, self._next = format.File(path), 0

    @entry
    def __call__(
        self, batch_size: Any, num_time_steps: Any, sampling_frequency: Any
    ) -> tuple[Tensor, Tensor]:
        """The next ``batch_size`` examples' ``a`` and ``tau``; ``None`` is one."""
        batch = layout.size_argument("batch_size", 1 if batch_size is None else batch_size)
        samples = layout.size_argument("num_time_steps", num_time_steps)
        if execution.known(sampling_frequency) is None:
            rate: Any = checks.as_float64("sampling_frequency", sampling_frequency)
        else:
            rate = np.float64(checks.positive("sampling_frequency", sampling_frequency))
            if isinstance(samples, int):
                self._check(samples, rate)
        stored = self._file.shapes
        shapes = [batch, *stored["a"][1:-1], samples], [batch, *stored["tau"][1:]]
        dtypes = self.cdtype, self.rdtype
        a, tau = data.from_numpy(self._read, [batch, samples, rate], dtypes, shapes)
        return a, tau

    def _check(self, samples: int, rate: float) -> None:
        file = self._file
        stored, own_rate = file.shapes["a"][-1], file.attributes["sampling_frequency"]
        if samples > stored:
            raise ValueError(f"num_time_steps is {samples}, but {file.path} holds {stored}")
        if samples > 1 and not math.isclose(rate, own_rate, rel_tol=1e-6):
            raise ValueError(
                f"sampling_frequency is {rate:.9g} Hz, but {file.path} was sampled at "
                f"{own_rate:.9g} Hz"
            )

    def _read(self, count: int, samples: int, rate: float) -> list[np.ndarray]:
        self._check(samples, rate)
        total = len(self._file)
        with _advancing:
            start, self._next = self._next, (self._next + int(count)) % total
        a, tau = self._file.read((start + np.arange(count)) % total, ("a", "tau")).values()
        return [a[..., :samples], tau]
