"""``llr`` for tensors: from its arguments to the observation of each source, and from LLRs to the output type."""

import math
from typing import Any

from symber.analysis.tensors.constellation import Constellation, TensorContext, build_constellation, convert_snr
from symber.analysis.tensors.dispatch import Tensor
from symber.analysis.tensors.log_sum import Observation, demap_source


def _apply_matched_filter(context: TensorContext, y: list[Tensor], h: list[Tensor] | None, n0: Tensor) -> Observation:
    xp, bound = context.library.xp, context.max_float / 64
    y = [xp.clip(part, -bound, bound) for part in y]
    n0 = xp.where(n0 < 0, math.nan, xp.clip(n0, context.min_float, None))
    if h is None:
        return Observation(y, None, [1 / n0])
    # The LLRs do not depend on this scale, which keeps |h|² and conj(h) y in range.
    scale = context.library.stop_gradient(sum([xp.abs(part) for part in h]))
    scale = xp.where(scale < context.min_float, 1.0, scale)
    unit = [part / scale for part in h]
    if len(h) == 1:
        matched, power = [unit[0] * part for part in y], unit[0] * h[0]
    else:
        matched = [unit[0] * y[0] + unit[1] * y[1], unit[0] * y[1] - unit[1] * y[0]]
        power = unit[0] * h[0] + unit[1] * h[1]
    root_gain = xp.sqrt(scale) / xp.sqrt(n0)
    return Observation(matched, power, [root_gain, root_gain])


def _broadcast_shapes(context: TensorContext, shapes: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return tuple(context.library.xp.broadcast_shapes(*shapes.values()))
    except (ValueError, RuntimeError):
        description = " and ".join(f"{name} of shape {shape}" for name, shape in shapes.items())
        raise ValueError(f"{description} do not broadcast") from None


def _demap_sources(
    context: TensorContext,
    constellation: Constellation,
    observation: Observation,
    apriori: Tensor | None,
    shape: tuple[int, ...],
    exact: bool,
) -> Tensor:
    xp = context.library.xp

    def stack(tensors: list[Tensor]) -> Tensor:
        return xp.stack([xp.broadcast_to(tensor, shape) for tensor in tensors])

    remaining, llrs = observation.matched, {}
    for source in constellation.sources:
        # The uses of a source are demapped together, along a new first axis.
        use_count = len(source.bit_indices)
        matched = [stack(remaining[n : n + use_count]) for n in range(len(source.coordinates))]
        remaining = remaining[use_count:]
        bits = list(zip(*source.bit_indices, strict=True))
        bit_apriori = [] if apriori is None else [stack([apriori[..., n] for n in indices]) for indices in bits]
        source_observation = Observation(matched, observation.power, observation.gains)
        for indices, values in zip(
            bits, demap_source(context, source, source_observation, bit_apriori, exact), strict=True
        ):
            for use, index in enumerate(indices):
                llrs[index] = values[use]
    return xp.stack([llrs[index] for index in range(len(llrs))], -1)


def compute_llrs(
    context: TensorContext,
    x: Any,
    priors: Any,
    arrays: dict[str, Any],
    exact: bool,
    snr_type: str,
    code_rate: float,
) -> Tensor:
    """Return the LLRs in the working precision. ``arrays`` holds y, snr_db, noise_var, h and apriori, or None."""
    constellation = build_constellation(context, x, priors)
    y = context.to_parts(arrays["y"], "y")
    h = None if arrays["h"] is None else context.to_parts(arrays["h"], "h")
    if len(y) == 1 and constellation.is_complex:
        raise TypeError("y is real, but the points are complex: pass the samples with their imaginary parts")
    if len(y) == 1 and h is not None and len(h) == 2:
        raise TypeError("h is complex, but y is real: pass complex samples or a real gain")
    if arrays["noise_var"] is None:
        noise_name, n0 = "snr_db", convert_snr(context, constellation, arrays["snr_db"], snr_type, code_rate)
    else:
        # A real sample holds half of the noise.
        noise_name, n0 = "noise_var", context.to_real(arrays["noise_var"], "noise_var")
        n0 = 2 * n0 if len(y) == 1 else n0
    shapes = {"y": tuple(y[0].shape), noise_name: tuple(n0.shape)}
    if h is not None:
        shapes["h"] = tuple(h[0].shape)
    apriori = None if arrays["apriori"] is None else context.to_real(arrays["apriori"], "apriori")
    if apriori is not None:
        if tuple(apriori.shape[-1:]) != (constellation.bit_count,):
            raise ValueError(
                f"apriori needs a last axis of {constellation.bit_count} bits, got the shape {tuple(apriori.shape)}"
            )
        shapes["apriori"] = tuple(apriori.shape[:-1])
    shape = _broadcast_shapes(context, shapes)
    return _demap_sources(context, constellation, _apply_matched_filter(context, y, h, n0), apriori, shape, exact)


def quantize_llrs(context: TensorContext, llrs: Tensor, scale: float, limit: int) -> Tensor:
    xp = context.library.xp
    return xp.where(xp.isnan(llrs), 0.0, xp.round(xp.clip(llrs * scale, -limit, limit)))
