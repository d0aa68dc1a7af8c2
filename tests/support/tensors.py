"""One interface to PyTorch and JAX."""

from functools import partial

import numpy as np
import pytest


def to_array(tensor):
    return tensor.numpy(force=True) if hasattr(tensor, "numpy") else np.asarray(tensor)


class TorchLibrary:
    def __init__(self, module):
        self.module, self.compile = module, partial(module.compile, fullgraph=True, backend="aot_eager")
        self.vectorize = module.vmap

    def convert(self, values):
        return self.module.tensor(np.asarray(values))

    def trace(self, function):
        """Wrap ``function(y, ...)``, so that y cannot share its memory with NumPy."""
        return lambda y, *others: function(y.clone().requires_grad_(), *others)

    def differentiate(self, function, *arrays):
        inputs = [self.convert(values).requires_grad_() for values in arrays]
        value = function(*inputs)
        return value.item(), list(map(to_array, self.module.autograd.grad(value, inputs)))


class JaxLibrary:
    def __init__(self, module):
        module.config.update("jax_enable_x64", True)
        self.module, self.compile, self.convert = module, module.jit, module.numpy.asarray

    def vectorize(self, function):
        # Without jit, JAX would compile each operation on its own, which takes longer.
        return self.compile(self.module.vmap(function))

    def trace(self, function):
        return self.compile(function)

    def differentiate(self, function, *arrays):
        differentiate = self.module.value_and_grad(function, range(len(arrays)))
        value, gradients = self.compile(differentiate)(*map(self.convert, arrays))
        return float(value), list(map(to_array, gradients))


def import_library(name):
    return {"torch": TorchLibrary, "jax": JaxLibrary}[name](pytest.importorskip(name))
