"""The operations of PyTorch that differ from those of JAX. All but the two on NumPy arrays can be compiled."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch.autograd import forward_ad

from symber.analysis.tensors import regions

xp = torch
erfc = torch.special.erfc
matmul = torch.matmul
stop_gradient = torch.Tensor.detach


def is_tensor(value: object) -> bool:
    return isinstance(value, torch.Tensor)


def logaddexp(first: torch.Tensor, second: torch.Tensor) -> torch.Tensor:
    if first.is_cpu and first.requires_grad:
        # The backward pass takes exp of the difference, which is slow on a CPU if it overflows or underflows. A term
        # that is smaller by e⁻⁴⁰ changes no digit. The relative margin keeps the floor below a huge peak.
        peak = torch.maximum(first.detach(), second.detach())
        floor = (peak - 40).sub(peak.abs(), alpha=1e-3)
        first, second = first.clamp(min=floor), second.clamp(min=floor)
    return torch.logaddexp(first, second)


def split_halves(tensor: torch.Tensor, axis: int) -> tuple[torch.Tensor, ...]:
    # The backward pass of two slices would fill two full tensors with zeros.
    return tensor.chunk(2, axis)


def get_dtype_name(dtype: object) -> str:
    return str(dtype).removeprefix("torch.")


def is_dtype(value: object) -> bool:
    return isinstance(value, torch.dtype)


def get_widest_float() -> str:
    return "float64"


def _is_traced(tensor: torch.Tensor) -> bool:
    """Return whether a compiler, a tracer or a tensor subclass intercepts the operations on ``tensor``."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing() or torch.overrides.has_torch_function((tensor,))


def is_host_array(tensor: torch.Tensor) -> bool:
    return (
        not _is_traced(tensor)
        and type(tensor) in (torch.Tensor, torch.nn.Parameter)
        and tensor.is_cpu
        and tensor.dtype not in (torch.bfloat16, torch.complex32)
        and not (tensor.requires_grad and torch.is_grad_enabled())
        and torch.func.debug_unwrap(tensor) is tensor
        and forward_ad.unpack_dual(tensor).tangent is None
    )


def to_numpy(tensor: torch.Tensor) -> NDArray[Any]:
    return tensor.numpy(force=True)


def from_numpy(array: NDArray[Any], like: torch.Tensor) -> torch.Tensor:
    return torch.from_numpy(array)


@lru_cache(maxsize=256)
def _upload_table(values: tuple[Any, ...], dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    # Autograd cannot save a tensor that was created in inference mode.
    with torch.inference_mode(False):
        return torch.tensor(values, dtype=dtype, device="cpu").to(device, non_blocking=True)


def create_table(values: tuple[Any, ...], dtype_name: str, like: torch.Tensor) -> torch.Tensor:
    """Return a constant on the device of ``like``. The caller must not modify it."""
    dtype = getattr(torch, dtype_name)
    if _is_traced(like) or type(like) not in (torch.Tensor, torch.nn.Parameter):
        return torch.tensor(values, dtype=dtype, device=like.device)
    return _upload_table(values, dtype, like.device)


def to_tensor(value: Any, like: torch.Tensor) -> torch.Tensor:
    """Return ``value`` on the device of ``like``, with all its digits."""
    if isinstance(value, int | float):
        return torch.full((), value, dtype=torch.float64, device=like.device)
    if not isinstance(value, torch.Tensor):
        value = torch.as_tensor(np.array(value), device="cpu")
    if value.device != like.device and value.device.type != "cpu":
        raise ValueError(f"the tensors must be on one device, got {like.device} and {value.device}")
    return value.to(like.device, non_blocking=True)


def cast(tensor: torch.Tensor, dtype_name: str) -> torch.Tensor:
    return tensor.to(getattr(torch, dtype_name))


@torch.compiler.assume_constant_result
def evaluate_constant(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call ``function``. Under ``torch.compile`` it runs once, and the result becomes a constant of the graph."""
    return function(*arguments)


@torch.library.custom_op("symber::solve_regions", mutates_args=())
def solve_regions(
    points: torch.Tensor, priors: torch.Tensor, gains: torch.Tensor, labels: list[int], bit_count: int, exact: bool
) -> torch.Tensor:
    result = regions.solve_regions(to_numpy(points), to_numpy(priors), to_numpy(gains), labels, bit_count, exact)
    return torch.from_numpy(result).to(points.device)


@solve_regions.register_fake
def _allocate_regions(
    points: torch.Tensor, priors: torch.Tensor, gains: torch.Tensor, labels: list[int], bit_count: int, exact: bool
) -> torch.Tensor:
    return points.new_empty((gains.shape[0], bit_count, points.shape[0]))


@solve_regions.register_vmap
def _map_regions(info: Any, batch_axes: tuple[Any, ...], *arguments: Any) -> tuple[torch.Tensor, int]:
    def select(index: int) -> list[Any]:
        pairs = zip(arguments[:3], batch_axes, strict=False)
        return [tensor if axis is None else tensor.select(axis, index) for tensor, axis in pairs]

    return torch.stack([solve_regions(*select(index), *arguments[3:]) for index in range(info.batch_size)]), 0
