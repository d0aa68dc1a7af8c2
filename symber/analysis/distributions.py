"""``llr_cdf`` and ``llr_pdf``."""

import numpy as np
from numpy.typing import ArrayLike

from symber.model.array_types import FloatArray
from symber.model.array_validation import as_float_array, propagate_mask
from symber.model.link_config import LinkConfig, create_link_config
from symber.model.modulation import ModulationLike, get_separable_geometry
from symber.model.scalar_validation import is_exact_demodulator, validate_integer
from symber.model.snr import compute_axis_gain
from symber.numeric.line.distribution import compute_llr_distribution
from symber.utils.progress import track_progress

#: Outside this range of Es/N0 in dB, rounding errors in the LLRs are too large.
SNR_RANGE_DB = -60, 100


def validate_esn0_range(x: ModulationLike, snr_db: ArrayLike, config: LinkConfig) -> FloatArray:
    """Return ``snr_db`` as Es/N0 in dB, which must lie within ``SNR_RANGE_DB``."""
    esn0_db, (low, high) = config.convert_to_esn0(x, snr_db), SNR_RANGE_DB
    if (outside := (esn0_db < low) | (esn0_db > high)).any():
        raise ValueError(
            f"the LLR distribution needs an snr_db with Es/N0 from {low} to {high} dB, got {esn0_db[outside][0]:g}"
        )
    return esn0_db


def _evaluate_distribution(
    x: ModulationLike, l: ArrayLike, snr_db: ArrayLike, sent: int, demodulator: str, config: LinkConfig, is_pdf: bool
) -> FloatArray:
    separable, exact = get_separable_geometry(x, "the distribution of LLRs"), is_exact_demodulator(demodulator)
    sent = validate_integer(sent, "sent", 0, 1)
    levels, esn0_db = as_float_array(l, "l"), validate_esn0_range(x, snr_db, config)
    try:
        levels, esn0_db = np.broadcast_arrays(levels, esn0_db)
    except ValueError:
        raise ValueError(f"l of shape {levels.shape} and snr_db of shape {esn0_db.shape} do not broadcast") from None
    valid, columns = ~(np.isnan(levels) | np.isnan(esn0_db)), {}
    for axis, bit in track_progress(separable.distinct_bits):
        columns[axis, bit] = column = np.full(levels.shape, np.nan)
        if valid.any():
            with np.errstate(all="ignore"):
                gain = compute_axis_gain(axis, esn0_db[valid])
                joint = compute_llr_distribution(axis, bit, levels[valid], gain, exact)
                column[valid] = ((joint.density if is_pdf else joint.below) / (joint.below + joint.above))[:, sent]
    result = np.stack([columns[separable.components[axis_index], bit] for axis_index, bit in separable.order], axis=-1)
    return propagate_mask(result, l, snr_db, trailing=1)


def llr_cdf(
    x: ModulationLike,
    l: ArrayLike,
    snr_db: ArrayLike,
    *,
    sent: int = 1,
    demodulator: str = "exact",
    snr_type: str = "esn0",
    code_rate: float = 1,
) -> FloatArray:
    """Return the distribution function of the LLRs, Pr(L ≤ l | the bit is ``sent``), on the Gaussian channel.

    It is a sum of Gaussian tails, and keeps a relative error of 1e-10 far into its lower tail.

    Args:
        x: a modulation on a line, or one whose bits separate into I and Q.
        l: the LLR values at which to evaluate it. They broadcast against ``snr_db``.
        snr_db: the SNR in dB, for an Es/N0 from −60 to 100 dB.
        sent: the value of the bit, 0 or 1.
        demodulator: ``"exact"`` or ``"maxlog"``.
        snr_type: ``"esn0"`` or ``"ebn0"``.
        code_rate: makes Eb the energy of an information bit.

    Returns:
        An array with a last axis over the bits of a symbol. It is NaN for a bit that never has the value ``sent``.

    Raises:
        ValueError: for a two-dimensional constellation such as PSK, or an Es/N0 outside −60 to 100 dB.

    >>> llr_cdf("4pam", 1, 5).round(8)
    array([0.12392174, 0.2475126 ])
    """
    return _evaluate_distribution(x, l, snr_db, sent, demodulator, create_link_config(x, snr_type, code_rate), False)


def llr_pdf(
    x: ModulationLike,
    l: ArrayLike,
    snr_db: ArrayLike,
    *,
    sent: int = 1,
    demodulator: str = "exact",
    snr_type: str = "esn0",
    code_rate: float = 1,
) -> FloatArray:
    """Return the density of the LLRs, p(l | the bit is ``sent``), on the Gaussian channel.

    It is the sum of p(y | sent) / |L′(y)| over the y at which L(y) = l. So the exact density grows without bound
    towards an extremum of L. Points that coincide can give L an atom, at which the density is inf.

    Args:
        x: a modulation on a line, or one whose bits separate into I and Q.
        l: the LLR values at which to evaluate it. They broadcast against ``snr_db``.
        snr_db: the SNR in dB, for an Es/N0 from −60 to 100 dB.
        sent: the value of the bit, 0 or 1.
        demodulator: ``"exact"`` or ``"maxlog"``.
        snr_type: ``"esn0"`` or ``"ebn0"``.
        code_rate: makes Eb the energy of an information bit.

    Returns:
        An array with a last axis over the bits of a symbol. It is NaN for a bit that never has the value ``sent``.

    Raises:
        ValueError: for a two-dimensional constellation such as PSK, or an Es/N0 outside −60 to 100 dB.

    >>> llr_pdf("4pam", 1, 5).round(8)
    array([0.06991625, 0.14006003])
    """
    return _evaluate_distribution(x, l, snr_db, sent, demodulator, create_link_config(x, snr_type, code_rate), True)
