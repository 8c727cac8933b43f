"""What tests need of the framework, under the same names for both."""

import numpy as np
import pytest

from sionna_uav.backend import xp
from sionna_uav.backend.installed import framework

TORCH = framework() == "torch"
tensorflow_only = pytest.mark.skipif(TORCH, reason="concerns TensorFlow alone")
torch_only = pytest.mark.skipif(not TORCH, reason="concerns PyTorch alone")
#: The marker ``slow``, for what is slow under TensorFlow alone.
slow_to_trace = pytest.mark.skipif(False, reason="") if TORCH else pytest.mark.slow

#: The ways to run a function. "compiled" is XLA, or torch.compile without its code generation.
MODES = ["eager", "compiled"] if TORCH else ["eager", "graph", "compiled"]

tensor, to_numpy = xp.asarray, xp.to_numpy

if TORCH:
    import torch

    def in_mode(mode, function):
        """The function as that mode runs it. PyTorch has no "graph", and runs it eagerly."""
        if mode != "compiled":
            return function
        torch.compiler.reset()
        return torch.compile(function, backend="aot_eager")

    def compiled_loop(step, count):
        """A function that stacks the results of so many steps, and is compiled only once."""
        step = in_mode("compiled", step)

        def run():
            results = [step()]
            with torch.compiler.set_stance("fail_on_recompile"):
                results += [step() for _ in range(count - 1)]
            return [torch.stack(parts) for parts in zip(*results, strict=True)]

        return run

    def variable(value, dtype=xp.float64):
        return torch.nn.Parameter(xp.asarray(value, dtype=dtype))

    def assign(target, value):
        with torch.no_grad():
            target.copy_(xp.asarray(value))

    def value_and_gradients(function, *sources):
        """``function(*sources)``, and the gradients of its sum: None where there is no path."""
        sources = [x if x.requires_grad else x.detach().requires_grad_() for x in sources]
        value = function(*sources)
        if not value.requires_grad:
            return value, [None] * len(sources)
        return value.detach(), torch.autograd.grad(value.sum(), sources, allow_unused=True)

else:
    import tensorflow as tf

    def in_mode(mode, function):
        if mode == "eager":
            return function
        return tf.function(function, jit_compile=mode == "compiled")

    def compiled_loop(step, count):
        @tf.function(jit_compile=True)
        def loop():
            first = tf.TensorArray(tf.complex64, count)
            second = tf.TensorArray(tf.complex64, count)
            for i in tf.range(count):
                results = step()
                first, second = first.write(i, results[0]), second.write(i, results[1])
            return first.stack(), second.stack()

        def run():
            results = loop()
            assert loop.experimental_get_tracing_count() == 1
            return results

        return run

    def variable(value, dtype=xp.float64):
        return tf.Variable(xp.asarray(value, dtype=dtype))

    def assign(target, value):
        target.assign(xp.asarray(value, dtype=target.dtype))

    def value_and_gradients(function, *sources):
        with tf.GradientTape() as tape:
            tape.watch(sources)
            value = function(*sources)
        gradients = tape.gradient(value, list(sources))
        return value, [x if x is None else tf.convert_to_tensor(x) for x in gradients]


def first_is_quick(cases):
    """The cases of a test, of which all but the first are ``slow_to_trace``."""
    first, *others = cases
    return [first, *(pytest.param(case, marks=slow_to_trace) for case in others)]


def dtype_of(value):
    """A tensor's dtype as NumPy's."""
    return np.dtype(to_numpy(value).dtype)
