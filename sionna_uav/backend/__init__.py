"""The only importer of TensorFlow, PyTorch and Sionna. It follows the Sionna that is installed.

``on_tensorflow`` and ``on_torch`` have the same modules, with the same names in them:

- ``xp``: the array namespace.
- ``complexes``: complex arithmetic, in whichever form is fastest.
- ``loops``: loops that bound memory, in the backward pass too.
- ``execution``: where the framework's tracing, compiling and devices meet our code.
- ``state``: what changes between calls, and that traced code must see.
- ``data``: files in the framework's input pipelines.
- ``phy``: Sionna's base class and generators.

``peers`` reads Sionna's own arrays and models, under either.
"""

import importlib
from typing import Any, TypeAlias

from sionna_uav.backend.installed import framework

Tensor: TypeAlias = Any
DType: TypeAlias = Any

_PACKAGE = f"{__name__}.on_{framework()}"


def _load(name: str) -> Any:
    return importlib.import_module(f"{_PACKAGE}.{name}")


xp = _load("xp")
loops = _load("loops")
execution = _load("execution")
state = _load("state")
phy = _load("phy")
data = _load("data")
complexes = _load("complexes")
primitives = _load("primitives")

ChannelModel: Any = phy.ChannelModel
Complex: Any = complexes.Complex
Table: Any = execution.Table
Memo: Any = _load("memo").Memo
entry = execution.entry
fused = _load("fusion").fused
graph_step = _load("graphs").graph_step
constant, dot, safe_sqrt = primitives.constant, primitives.dot, primitives.safe_sqrt
materialized, transform = primitives.materialized, primitives.transform
