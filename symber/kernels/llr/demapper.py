"""The LLR kernel of a modulation: its inputs, their range reduction, and its outputs.

The methods work in the units of an axis: the sample is x, and a point s has the likelihood exp(−g (x − s)²).

The exponents of two points differ by g (s₁ − s₂) (2x − s₁ − s₂), so for a very large sample only g · x matters. Such a
sample is scaled down, and its gain is scaled up by the same factor. That leaves the priors unchanged.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from typing import NamedTuple

import numpy as np

from symber.codegen.ir import IrNode, Program, as_node, call, clip, logical_not, maximum, minimum, where
from symber.kernels.llr.gray_folding import GrayFoldingDemapper, emit_min_three_term_gain, find_gray_folds
from symber.kernels.llr.log_sum import LogSumDemapper
from symber.kernels.llr.methods import create_log_sum, emit_fast_path, emit_outlier_path, has_fast_path, is_outlier
from symber.kernels.llr.precision import Output, get_limits
from symber.kernels.programs import emit_gain
from symber.model.axis import Alphabet, Axis
from symber.model.definition import MIN_PRIOR
from symber.model.geometry import Geometry, SeparableGeometry
from symber.model.planar_geometry import PlanarGeometry

_MAX_LOG_PRIOR = -math.log(MIN_PRIOR) + 10


class DemapperOptions(NamedTuple):
    """The options that select a variant of the kernel."""

    exact: bool
    is_complex: bool
    #: The name of the noise input: ``snr_db``, or ``noise_var`` for E|n|².
    noise: str = "snr_db"
    has_h: bool = False
    has_apriori: bool = False
    single: bool = False
    #: The saturation limit of integer outputs, or 0 for floats.
    limit: int = 0


def _list_inputs(options: DemapperOptions, bits: int) -> tuple[str, ...]:
    y, h = ([name, f"{name}_imag"] if options.is_complex else [name] for name in "yh")
    apriori = [f"apriori_{n}" for n in range(bits if options.has_apriori else 0)]
    return *y, options.noise, *(h if options.has_h else []), *apriori, *(["scale"] if options.limit else [])


class _Equalized(NamedTuple):
    """The equalised sample is ``matched`` / ``h_norm``, and its gain is ``slope`` · ``h_norm``.

    ``h_norm`` is about |h|, or None without h. These factors stay in range where the sample or the gain would not.
    """

    matched: Sequence[IrNode]
    h_norm: IrNode | None
    slope: IrNode


def _emit_equalizer(program: Program, options: DemapperOptions, energy: float) -> _Equalized:
    """Divide y = h s + n by h, which leaves the noise variance N0 / |h|²."""
    let, y = program.let, [program.input(name) for name in program.parameters["y"]]
    size, power = None, as_node(1)
    if options.has_h:
        h = [program.input(name) for name in program.parameters["h"]]
        # The 1-norm propagates NaN, and the lower bound makes the rotation zero for h = 0.
        norm = let("raw_h_norm", abs(h[0]) + abs(h[1]) if options.is_complex else abs(h[0]))
        size = let("h_norm", maximum(norm, 1 / get_limits(program).huge))
        r = [let("rotation", part / size) for part in h]
        square = let("square", reduce(IrNode.__add__, [part * part for part in r]))
        products = [y[0] * r[0] + y[1] * r[1], y[1] * r[0] - y[0] * r[1]] if len(y) == 2 else [y[0] * r[0]]
        y = [let("matched", where(call("==", square, 0), 0, value / square)) for value in products]
        power = size * square
    if options.noise == "noise_var":
        # The variance of a real sample is N0/2. abs turns −0 into 0.
        variance, factor = program.input("noise_var"), (1.0 if options.is_complex else 0.5) / energy
        slope = where(variance < 0, math.nan, (power * factor if options.has_h else factor) / abs(variance))
    elif options.has_h:
        root = emit_gain(program, math.sqrt(energy), power=0.5)
        slope = root * power * root
    else:
        slope = emit_gain(program, energy)
    return _Equalized(y, size, let("g", where(call("==", power, 0), 0, slope) if options.has_h else slope))


def _emit_rescale(program: Program, equalized: _Equalized) -> tuple[list[IrNode], IrNode]:
    """Return the sample, scaled down to at most ``max_factor``, and its gain."""
    let, limits = program.let, get_limits(program)
    extent = let("raw_extent", reduce(maximum, map(abs, equalized.matched)))
    min_divisor = minimum(extent, limits.huge) * (1 / limits.max_factor)
    divisor = let("divisor", maximum(min_divisor, 1 if equalized.h_norm is None else equalized.h_norm))
    # An infinite sample is treated as a huge one with a huge gain.
    gain = equalized.slope * divisor * clip(extent * (1 / limits.huge), 1, limits.huge)
    sample = [let("rescaled", clip(value, -limits.huge, limits.huge) / divisor) for value in equalized.matched]
    return sample, let("rescaled_gain", gain)


def _find_integer_folds(axis: Axis, options: DemapperOptions) -> list[tuple[int, int]] | None:
    """Return the Gray folds of ``axis`` if the specialised integer kernel applies, else None."""
    if options.limit and not options.has_apriori and axis.is_uniform and len(axis.positions) > 2:
        return find_gray_folds(axis.columns)
    return None


class _KernelBuilder:
    """Emits the LLRs of an equalised sample. A non-zero ``scale_sign`` specialises Gray integers for that sign."""

    def __init__(self, program: Program, options: DemapperOptions, scale_sign: int = 0) -> None:
        self.program, self.options, self.limits = program, options, get_limits(program)
        self.scale_sign, huge = scale_sign, self.limits.huge
        self.raw_apriori = [program.input(name) for name in program.parameters.get("apriori", ())]
        self.apriori = [program.let("clamped_apriori", clip(value, -huge, huge)) for value in self.raw_apriori]

    def _create_output(self, columns: list[int], shift: IrNode | int = 0) -> Output:
        """Return a callback that stores the LLR of a bit in the column ``columns[bit] + shift``."""
        program, limit = self.program, self.options.limit

        def store(bit: int, value: IrNode) -> None:
            if limit:
                scaled = program.let("scaled", value * program.input("scale"))
                value = where(call("==", scaled, scaled), clip(scaled, -limit, limit), 0)
            elif self.raw_apriori:
                value = value + (self.raw_apriori[columns[bit]] - self.apriori[columns[bit]])
            program.store(columns[bit] + shift, value)

        return store

    def _clamp_gain(self, sample: Sequence[IrNode], gain: IrNode, output: Output) -> tuple[IrNode, Output]:
        """Return a gain at which no exponent overflows, and a callback that scales the LLRs back."""
        let, largest = self.program.let, self.limits.max_factor
        extent = let("extent", maximum(reduce(maximum, map(abs, sample)), 1) * (1 / largest))
        factor = let("factor", clip(gain * (1 / largest) * extent, 1, self.limits.huge))
        priors = let("priors", reduce(IrNode.__add__, map(abs, self.apriori), as_node(_MAX_LOG_PRIOR)))

        def store_rescaled(bit: int, raw: IrNode) -> None:
            # At such a gain L is proportional to it, unless two points are equidistant and only their priors remain.
            value = let("value", raw)
            output(bit, value * where(abs(value) > priors, factor, 1))

        return let("clamped_gain", minimum(gain, largest / extent)), store_rescaled

    def emit_axis(self, axis: Axis, equalized: _Equalized, columns: list[int], shift: IrNode | int = 0) -> None:
        program, exact, output = self.program, self.options.exact, self._create_output(columns, shift)

        def to_axis_units(sample: IrNode) -> IrNode:
            return program.let("x", sample * math.sqrt(axis.energy) - float(axis.offset))

        def reduce_range() -> tuple[IrNode, IrNode, Output]:
            (sample,), gain = _emit_rescale(program, equalized)
            return (x := to_axis_units(sample)), *self._clamp_gain([x], gain, output)

        if self.raw_apriori or not has_fast_path(program, axis, exact):
            x, g, output = reduce_range()
            apriori = [self.apriori[n] for n in columns if self.raw_apriori]
            return create_log_sum(program, axis, x, g, apriori).emit_llrs(exact, output)
        matched, h_norm, slope = equalized
        (sample,), g = (matched, slope) if h_norm is None else _emit_rescale(program, equalized)
        x = to_axis_units(sample)
        if self.scale_sign and (folds := _find_integer_folds(axis, self.options)):
            return self._emit_gray_integers(len(axis.positions), folds, x, g, lambda bit: columns[bit] + shift)
        with program.if_chain() as when:
            with when(logical_not(is_outlier(program, axis, x, g, exact))):
                emit_fast_path(program, axis, x, g, exact, output)
            with when(None):
                emit_outlier_path(program, axis, exact, *reduce_range())
        return None

    def _emit_gray_integers(
        self, M: int, folds: list[tuple[int, int]], x: IrNode, g: IrNode, column: Callable[[int], IrNode | int]
    ) -> None:
        """Fold the scale into the gain, to which max-log LLRs are proportional. An overflow only saturates."""
        program, scale, limit = self.program, abs(self.program.input("scale")), self.options.limit
        demapper = GrayFoldingDemapper(program, M, x, program.let("scaled_gain", minimum(g * scale, self.limits.huge)))
        signed = [(level, sign * self.scale_sign) for level, sign in folds]
        corrections = demapper.emit_corrections(g, scale) if self.options.exact else []
        demapper.emit_integers(signed, limit, corrections, lambda bit, llr: program.store(column(bit), llr))

    def emit_axes(self, axes: SeparableGeometry, equalized: _Equalized) -> None:
        first, (matched, h_norm, slope) = axes.components[0], equalized
        columns = [[axes.order.index((n, bit)) for bit in range(len(a.columns))] for n, a in enumerate(axes.components)]
        if axes.is_square and first.M > 2 and self.options.exact and not self.raw_apriori and not self.scale_sign:
            # The exact code is long, so a loop over I and Q emits it only once.
            with self.program.loop("axis", 2) as index:
                component = _Equalized([where(index > 0, matched[1], matched[0])], h_norm, slope)
                self.emit_axis(first, component, columns[0], index * (columns[1][0] - columns[0][0]))
            return
        for n, axis in enumerate(axes.components):
            component = _Equalized([matched[n]], h_norm, slope * float(first.energy / axis.energy))
            self.emit_axis(axis, component, columns[n])

    def emit_planar(self, alphabet: Alphabet, equalized: _Equalized) -> None:
        x, gain = _emit_rescale(self.program, equalized)
        g, output = self._clamp_gain(x, gain, self._create_output(list(range(alphabet.bits.shape[1]))))
        points = np.column_stack([alphabet.points.real, alphabet.points.imag])
        demapper = LogSumDemapper(self.program, points, alphabet.priors, alphabet.bits, x, g, self.apriori)
        demapper.emit_llrs(self.options.exact, output)


def _build_gray_integers(program: Program, axes: SeparableGeometry, options: DemapperOptions) -> Program:
    """Emit one branch for each sign of the scale, because multiplying by the sign would cost 5%."""
    energy, scale = float(axes.components[0].energy), program.input("scale")
    if options.exact:
        _, h_norm, slope = equalized = _emit_equalizer(program, options, energy)
        gain = (
            slope * (1 if h_norm is None else h_norm) * (energy / float(max(axis.energy for axis in axes.components)))
        )
        program.guard(gain >= emit_min_three_term_gain(program, scale))
    with program.if_chain() as when:
        for sign, condition in (1, scale > 0), (-1, None):
            with when(condition):
                # Without a guard, the gain is best computed in the loop that uses it.
                sample = equalized if options.exact else _emit_equalizer(program, options, energy)
                _KernelBuilder(program, options, sign).emit_axes(axes, sample)
    return program.prune()


@lru_cache(maxsize=256)
def build_llr_program(geometry: Geometry, options: DemapperOptions, name: str = "llr") -> Program:
    bit_count = len(geometry.order)
    create_program = partial(Program, name, _list_inputs(options, bit_count), bit_count, options.single)
    program = create_program()
    if isinstance(geometry, PlanarGeometry):
        _KernelBuilder(program, options).emit_planar(geometry.alphabet, _emit_equalizer(program, options, 1.0))
        return program.prune()
    has_folds = [bool(_find_integer_folds(axis, options)) for axis in geometry.components if axis.M > 2]
    if any(has_folds) and not options.exact:
        return _build_gray_integers(program, geometry, options)
    if has_folds and all(has_folds) and all(axis.is_uniform for axis in geometry.components):
        program.fast_path = _build_gray_integers(create_program(), geometry, options)
    energy = float(geometry.components[0].energy)
    _KernelBuilder(program, options).emit_axes(geometry, _emit_equalizer(program, options, energy))
    return program.prune()
