"""The only importer of TensorFlow, PyTorch and Sionna. It follows the Sionna that is installed.

``on_tensorflow`` and ``on_torch`` have the same modules, with the same names in them:

- ``xp``: the array namespace, whose types are in ``interface``.
- ``complexes`` and ``primitives``: complex and vector arithmetic, in whichever form is fastest.
- ``loops``: loops that bound memory, in the backward pass too.
- ``execution`` and ``graphs``: where tracing, compiling and devices meet our code.
- ``state`` and ``memo``: what is kept between calls.
- ``data``: files in the framework's input pipelines.
- ``phy``: Sionna's base class and generators.
- ``private``: the framework's private names, and what happens where one is missing.

Under either, ``settings`` describes a model's attributes, ``peers`` reads Sionna's own arrays and
models, and ``tracer`` runs Sionna RT.
"""

import importlib
from typing import TYPE_CHECKING, Any

from sionna_uav.backend.installed import framework
from sionna_uav.backend.interface import DType as DType
from sionna_uav.backend.interface import Namespace
from sionna_uav.backend.interface import Stateful as Stateful
from sionna_uav.backend.interface import Tensor as Tensor

_PACKAGE = f"{__name__}.on_{framework()}"


def _load(name: str) -> Any:
    return importlib.import_module(f"{_PACKAGE}.{name}")


if TYPE_CHECKING:
    # mypy checks that both namespaces conform, and takes the other signatures from TensorFlow's.
    from sionna_uav.backend.on_tensorflow import complexes, data, execution, loops, phy, primitives
    from sionna_uav.backend.on_tensorflow import state as state
    from sionna_uav.backend.on_tensorflow import xp as _tensorflows
    from sionna_uav.backend.on_torch import xp as _torchs

    _both: tuple[Namespace, Namespace] = _tensorflows, _torchs
else:
    complexes, data, execution = _load("complexes"), _load("data"), _load("execution")
    loops, phy, primitives, state = map(_load, ("loops", "phy", "primitives", "state"))

xp: Namespace = _load("xp")
ChannelModel: Any = phy.ChannelModel
Complex = complexes.Complex
Table = execution.Table
Memo: Any = _load("memo").Memo
entry = execution.entry
graph_step = _load("graphs").graph_step
constant, dot, safe_sqrt = primitives.constant, primitives.dot, primitives.safe_sqrt
materialized, transform = primitives.materialized, primitives.transform
