"""The operations of JAX that differ from those of PyTorch."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from numpy.typing import NDArray

from symber.analysis.tensors import regions

xp = jnp
erfc = jax.scipy.special.erfc
# By default, JAX multiplies float32 matrices with 10 bits of mantissa on a GPU.
matmul = partial(jnp.matmul, precision="highest")
logaddexp = jnp.logaddexp
stop_gradient = jax.lax.stop_gradient
to_numpy = np.asarray


def is_tensor(value: object) -> bool:
    return isinstance(value, jax.Array)


def split_halves(array: jax.Array, axis: int) -> list[jax.Array]:
    return list(jnp.split(array, 2, axis))


def get_dtype_name(dtype: Any) -> str:
    return str(jnp.dtype(dtype).name)


def is_dtype(value: object) -> bool:
    return value is jnp.bfloat16


def get_widest_float() -> str:
    return get_dtype_name(jax.dtypes.canonicalize_dtype(np.float64))


def is_host_array(array: jax.Array) -> bool:
    if isinstance(array, jax.core.Tracer) or array.dtype == jnp.bfloat16:
        return False
    return [device.platform for device in array.devices()] == ["cpu"]


def from_numpy(array: NDArray[Any], like: jax.Array) -> jax.Array:
    return jax.device_put(array, *like.devices())


def create_table(values: tuple[Any, ...], dtype_name: str, like: jax.Array) -> jax.Array:
    return jnp.asarray(np.array(values, dtype_name))


def to_tensor(value: Any, like: jax.Array) -> jax.Array:
    return jnp.asarray(value)


def cast(array: jax.Array, dtype_name: str) -> jax.Array:
    return array.astype(dtype_name)


def evaluate_constant(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def solve_regions(
    points: jax.Array, priors: jax.Array, gains: jax.Array, labels: list[int], bit_count: int, exact: bool
) -> jax.Array:
    solve = partial(regions.solve_regions, labels=labels, bit_count=bit_count, exact=exact)
    result = jax.ShapeDtypeStruct((len(gains), bit_count, len(points)), points.dtype)
    return jax.pure_callback(solve, result, points, priors, gains, vmap_method="sequential")
