"""``thresholds``."""

import math

import numpy as np
from numpy.typing import ArrayLike

from symber.model.array_types import FloatArray
from symber.model.array_validation import propagate_mask
from symber.model.axis import Axis
from symber.model.link_config import create_link_config
from symber.model.modulation import ModulationLike, as_modulation, get_separable_geometry
from symber.model.pattern import Pattern
from symber.model.scalar_validation import is_exact_demodulator, validate_dps
from symber.model.snr import compute_axis_gain, reject_snr_keywords
from symber.numeric.line import solver
from symber.numeric.line.threshold_curves import fill_virtual
from symber.utils.progress import track_progress

_BLOCK_SIZE = 1 << 15


def compute_axis_thresholds(axis: Axis, bit: int, esn0_db: FloatArray, exact: bool, virtual: bool) -> FloatArray:
    flat = esn0_db.ravel()
    with np.errstate(all="ignore"):
        curves = solver.get_threshold_curves(axis, bit, exact)
        out = np.empty((len(flat), len(curves.indices)))
        for start in range(0, len(out), _BLOCK_SIZE):
            g = compute_axis_gain(axis, flat[start : start + _BLOCK_SIZE])
            values = solver.compute_thresholds(axis, bit, g, exact)
            if virtual:
                fill_virtual(curves, g, values)
            out[start : start + _BLOCK_SIZE] = (values + float(axis.offset)) / math.sqrt(axis.energy)
    return out.reshape(*esn0_db.shape, out.shape[1])


@reject_snr_keywords
def thresholds(
    x: ModulationLike,
    snr_db: ArrayLike,
    *,
    demodulator: str = "exact",
    snr_type: str = "esn0",
    code_rate: float = 1,
    virtual: bool = False,
    dps: int | None = None,
) -> FloatArray | tuple[FloatArray, ...]:
    """Return the decision thresholds: the samples y at which the LLR of a bit is zero, at unit energy.

    Threshold k lies between the k-th point and the next. As the SNR falls, two thresholds can merge and vanish. They
    are then called virtual.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern.
        snr_db: the SNR in dB, as a number or an array. The noise variance is N0/2 on each axis.
        demodulator: ``"exact"`` or ``"maxlog"``.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.
        virtual: return the position of its merge for a virtual threshold, instead of NaN. The formula of the BER then
            holds at every SNR.
        dps: return mpmath numbers correct to this many digits.

    Returns:
        For a single pattern, an array with a last axis over its thresholds. For a labeling, a tuple with such an array
        for each bit; for square QAM, of one axis.

    Raises:
        ValueError: for a two-dimensional constellation such as PSK, or an option that is unknown or out of range.

    >>> from symber import Pattern
    >>> thresholds(Pattern("0101"), [-3, 3]).round(4)
    array([[    nan,  0.    ,     nan],
           [-0.8822,  0.    ,  0.8822]])
    """
    modulation, exact = as_modulation(x), is_exact_demodulator(demodulator)
    separable, config = (
        get_separable_geometry(modulation, "finding thresholds"),
        create_link_config(modulation, snr_type, code_rate),
    )
    bits = separable.distinct_bits
    if dps is not None:
        from symber.analysis.evaluators import arbitrary_precision

        with np.errstate(all="ignore"):
            digits = validate_dps(dps)
            snrs = arbitrary_precision.convert_to_exact_esn0(separable, snr_db, config, digits)
            results = [
                arbitrary_precision.compute_thresholds(*bit, snrs, digits, exact, virtual)
                for bit in track_progress(bits)
            ]
    else:
        esn0_db = config.convert_to_esn0(modulation, snr_db)
        results = [compute_axis_thresholds(axis, bit, esn0_db, exact, virtual) for axis, bit in track_progress(bits)]
    results = [propagate_mask(result, snr_db, trailing=1) for result in results]
    return results[0] if isinstance(modulation.labeling, Pattern) else tuple(results)
