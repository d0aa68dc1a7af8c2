"""Selection of the array library from the arguments of a call.

A library is a module that wraps PyTorch or JAX in one interface: ``torch_library`` or ``jax_library``. It is imported
only after the caller has passed one of its tensors.
"""

import sys
from typing import Any

import numpy as np

#: A ``torch.Tensor`` or a ``jax.Array``.
Tensor = Any
Library = Any


def _select_instances(values: tuple[Any, ...], module_name: str, class_name: str) -> list[Tensor]:
    module = sys.modules.get(module_name)
    return [] if module is None else [value for value in values if isinstance(value, getattr(module, class_name))]


def _find_library(*values: Any) -> Library | None:
    """Return the library of the tensors among ``values``, or None if there is no tensor."""
    torch_tensors, jax_arrays = _select_instances(values, "torch", "Tensor"), _select_instances(values, "jax", "Array")
    if torch_tensors and jax_arrays:
        raise TypeError("the arguments mix PyTorch tensors and JAX arrays: convert them to one library")
    if torch_tensors:
        from symber.analysis.tensors import torch_library

        return torch_library
    if jax_arrays:
        from symber.analysis.tensors import jax_library

        return jax_library
    return None


def is_point_array(library: Library | None, x: object) -> bool:
    return isinstance(x, np.ndarray) or (library is not None and library.is_tensor(x))


def select_library(x: object, priors: object, *arrays: Any) -> Library | None:
    """Return the tensor library of a call, or None for NumPy. ``x`` is its modulation or its points."""
    library = _find_library(x, priors, *arrays)
    if priors is not None and not is_point_array(library, x):
        raise ValueError(
            "priors requires an array of points as the first argument: for a name, use Modulation(name, priors=...)"
        )
    return library
