"""Every private name of PyTorch's that we use, and what happens where it is missing.

The hooks that ``torch.nn.Module`` documents for subclasses, such as ``_apply``, are not listed.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any

import torch
from torch.autograd import forward_ad


def version(tensor: torch.Tensor) -> Any:
    """Counts the writes to a tensor. Without it, this never repeats, and so nothing is cached."""
    return getattr(tensor, "_version", object())


def in_backward_pass() -> bool:
    """Without it, only the warning about checkpoints is lost."""
    return getattr(torch._C, "_current_graph_task_id", lambda: -1)() != -1


def without_autograd() -> AbstractContextManager[Any]:
    """Skips autograd's bookkeeping, which is a sixth of a small call. Without it, that stays."""
    try:
        # Forward gradients and dispatch modes expect operations as autograd hands them on.
        watched = forward_ad._current_level >= 0 or torch._C._len_torch_dispatch_stack()
        return nullcontext() if watched else torch._C._AutoDispatchBelowADInplaceOrView()
    except AttributeError:
        return nullcontext()


@contextmanager
def with_autograd() -> Iterator[None]:
    """Inside a custom operation, records gradients and counts writes again."""
    with ExitStack() as stack:
        with _needed_to_compile():
            keys, guard = torch._C.DispatchKey, torch._C._SetExcludeDispatchKeyGuard
            wanted = keys.AutogradFunctionality, keys.AutogradOther, keys.ADInplaceOrView
        for key in () if torch.is_inference_mode_enabled() else wanted:
            stack.enter_context(guard(key, False))
        yield


def needs_one_graph() -> bool:
    """Whether the code that is being traced was compiled with ``fullgraph=True``."""
    with _needed_to_compile():
        from torch._dynamo.symbolic_convert import InstructionTranslator

        return InstructionTranslator.current_tx().one_graph


def registries(module: torch.nn.Module) -> list[dict[str, Any]]:
    """Where a module keeps its parameters, buffers and submodules, which are not in ``vars``."""
    return [module._parameters, module._buffers, module._modules]


@contextmanager
def _needed_to_compile() -> Iterator[None]:
    try:
        yield
    except (AttributeError, ImportError) as error:
        raise RuntimeError(
            f"sionna_uav cannot be compiled under PyTorch {torch.__version__}, which lacks a "
            f"private name that it needs ({error}). Call the model outside torch.compile, or "
            "upgrade sionna-uav"
        ) from error
