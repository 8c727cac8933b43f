"""Inside a graph that Inductor has compiled, Inductor also fuses the work on each ray."""

import warnings
import weakref
from collections.abc import Callable
from typing import Any

import torch

from sionna_uav.backend.on_torch import xp
from sionna_uav.backend.on_torch.complexes import Complex
from sionna_uav.backend.on_torch.nests import flattened, rebuilt

# Under so many links, compiling saves too little to pay for itself.
_FEWEST_LINKS = 64

_fused: Any = weakref.WeakKeyDictionary()


def fused(function: Callable[..., Complex], config: Any, *args: Any) -> Complex:
    """``function(config, *args)``, which depends on nothing else. The first axis is for links."""
    if not xp.running.fusing:
        return function(config, *args)
    leaves: list[torch.Tensor] = []
    nest = flattened(args, leaves)
    if any(x.requires_grad for x in leaves) or max(map(len, leaves)) < _FEWEST_LINKS:
        return function(config, *args)
    tensors = list({id(x): x for x in leaves}.values())
    places = tuple(list(map(id, tensors)).index(id(x)) for x in leaves)

    def of_tensors(*tensors: torch.Tensor) -> list[torch.Tensor]:
        return list(function(config, *rebuilt(nest, [tensors[i] for i in places])))

    key = function, nest, places, tuple((x.shape, x.stride(), x.dtype, x.device) for x in tensors)
    if key not in (known := _fused.setdefault(config, {})):
        known[key] = _compiled(of_tensors, tensors)
    return Complex(*(known[key] or of_tensors)(*tensors))


def _compiled(function: Callable[..., Any], tensors: list[torch.Tensor]) -> Any:
    """None, with a warning, if Inductor fails or does not give eager's numbers."""
    from torch._inductor import compile
    from torch.fx.experimental.proxy_tensor import make_fx

    (expected,) = function(*tensors)
    try:
        with warnings.catch_warnings(), torch.no_grad():
            warnings.filterwarnings("ignore", ".*code generation for complex")
            graph = make_fx(function, {torch.ops.aten.add.Tensor: _add})(*tensors)
            compiled = compile(graph, tensors)
        (found,) = compiled(*tensors)
    except (RuntimeError, AssertionError) as error:
        fault = str(error).partition("\n")[0]
    else:
        # Random keys rely on integers that wrap, which C++ does not promise.
        if (found - expected).abs().max() <= 1e-4 * expected.abs().max():
            return compiled
        fault = "its numbers differ from eager's"
    warnings.warn(f"the rays run at eager's speed, since Inductor failed: {fault}", stacklevel=2)
    return None


def _add(x: Any, y: Any, alpha: float = 1) -> Any:
    """Inductor views the terms of a complex sum as real numbers, which fails for some strides."""
    both = all(torch.is_tensor(term) and term.is_complex() for term in (x, y))
    return torch.sub(x, y, alpha=-alpha) if both else NotImplemented
