"""``ber`` and ``ser``."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symber.analysis.evaluators.factory import create_error_rate_evaluator
from symber.analysis.evaluators.separable import SeparableEvaluator
from symber.analysis.options import BerOptions, SerOptions
from symber.analysis.point_arrays import build_point_modulation
from symber.analysis.tensors.dispatch import select_library
from symber.model.array_types import FloatArray
from symber.model.array_validation import propagate_mask
from symber.model.fading import Channel
from symber.model.formatting import format_value
from symber.model.geometry import build_axis_geometry
from symber.model.impairments import Impairments
from symber.model.link_config import create_link_config
from symber.model.modulation import ModulationLike, as_modulation, get_first_axis, get_separable_geometry
from symber.model.pattern import Pattern
from symber.model.scalar_validation import is_compiled_backend, is_exact_demodulator, validate_dps
from symber.model.snr import reject_snr_keywords
from symber.utils.progress import track_progress

_PATTERN_BATCH_SIZE = 256


@overload
def ber(
    x: ModulationLike | NDArray[Any],
    snr_db: float,
    *,
    per_bit: Literal[False] = False,
    dps: None = None,
    **options: Unpack[BerOptions],
) -> np.float64: ...
@overload
def ber(
    x: ModulationLike | NDArray[Any],
    snr_db: ArrayLike,
    *,
    per_bit: bool = False,
    dps: None = None,
    **options: Unpack[BerOptions],
) -> FloatArray: ...
@overload
def ber(
    x: ModulationLike | NDArray[Any],
    snr_db: Any,
    *,
    per_bit: bool = False,
    dps: int | None,
    **options: Unpack[BerOptions],
) -> Any: ...
@reject_snr_keywords
def ber(
    x: ModulationLike | NDArray[Any],
    snr_db: ArrayLike,
    *,
    priors: ArrayLike | None = None,
    demodulator: str = "exact",
    snr_type: str = "esn0",
    code_rate: float = 1,
    channel: Channel = "awgn",
    impairments: Impairments | None = None,
    per_bit: bool = False,
    dps: int | None = None,
    backend: str = "numpy",
    threads: int | None = None,
) -> Any:
    """Return the bit-error rate (BER) before any decoding.

    For one bit on a line, it is the sum over the points s and the thresholds β of ±P(s) Q(|β − s| √(2γ)), where Q is
    the Gaussian Q-function and γ = Es/N0 (Theorem 1 of Ivanov et al., 2013). Under fading it is the mean of that over
    the gains. It keeps its relative accuracy until it underflows. NaN gives NaN, and ±inf dB the limit.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern; or an array or tensor of
            points, in the order of their labels.
        snr_db: the SNR in dB, as a number or an array. The noise variance is N0/2 on each axis.
        priors: the probabilities of those points, in any scale. By default they are equal.
        demodulator: ``"exact"`` or ``"maxlog"``.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.
        channel: ``"awgn"``, ``"rayleigh"``, ``"rice:5"``, ``"nakagami:2"`` or a Fading.
        impairments: the impairments of the receiver, as an Impairments.
        per_bit: add a last axis over the bits, instead of their mean.
        dps: return mpmath numbers correct to this many digits. An SNR may then be text, such as ``"0.1"``.
        backend: ``"numpy"``, or ``"c"`` to compile a kernel.
        threads: the threads of the compiled kernel. By default it uses all cores.

    Returns:
        The mean BER of the bits of a symbol, in the shape of ``snr_db``. It is a differentiable tensor if an
        argument is a tensor.

    Raises:
        ValueError: if the modulation or an option is unknown or out of range, or the options cannot be combined.
        RuntimeError: if ``backend="c"`` finds no working compiler.

    >>> print(f"{ber('qpsk', 9.6, snr_type='ebn0'):.4e}")    # at an Eb/N0 of 9.6 dB
    9.7362e-06
    >>> print(f"{ber('16qam', 20, snr_type='ebn0'):.12e} {ber('bpsk', 20, channel='rayleigh'):.10e}")
    1.404036519076e-19 2.4814048950e-03
    """
    if library := select_library(x, priors, snr_db):
        from symber.analysis.tensors.calls import run_ber

        link = {"snr_type": snr_type, "code_rate": code_rate, "channel": channel, "impairments": impairments}
        method = {"demodulator": demodulator, "per_bit": per_bit, "dps": dps, "backend": backend, "threads": threads}
        return run_ber(library, ber, x, priors, snr_db, **link, **method)
    x = build_point_modulation(x, priors) if isinstance(x, np.ndarray) else x
    modulation, exact, compiled = as_modulation(x), is_exact_demodulator(demodulator), is_compiled_backend(backend)
    config = create_link_config(modulation, snr_type, code_rate, channel, impairments)
    if threads is not None and not compiled:
        raise ValueError(f'threads={format_value(threads)} has no effect without backend="c" (--backend c)')
    if config.impairments and (compiled or dps is not None):
        raise ValueError("impairments cannot be combined with " + ('backend="c"' if compiled else f"dps={dps}"))
    if dps is not None:
        from symber.analysis.evaluators import arbitrary_precision

        if compiled:
            raise ValueError(f'dps={dps} runs on mpmath, and cannot be combined with backend="c"')
        if config.channel:
            raise ValueError(f"dps is supported on the Gaussian channel only, got {config.channel}")
        separable, digits = get_separable_geometry(modulation, "dps"), validate_dps(dps)
        snrs = arbitrary_precision.convert_to_exact_esn0(separable, snr_db, config, digits)
        out = arbitrary_precision.compute_ber(separable, snrs, digits, exact, per_bit)
    else:
        esn0_db = config.convert_to_esn0(modulation, snr_db)
        evaluator = create_error_rate_evaluator(modulation, config.impairments)
        if compiled:
            evaluator = SeparableEvaluator(
                get_separable_geometry(modulation, 'the BER with backend="c"'), True, threads
            )
        error_kind = "exact" if exact else "maxlog"
        out = evaluator.build_error_rate_curve(error_kind, bool(per_bit), config.channel, esn0_db)(esn0_db.ravel())
        out = out.reshape(esn0_db.shape + out.shape[1:])
    return propagate_mask(out if per_bit else out[..., 0][()], snr_db, trailing=int(per_bit))


def compute_pattern_bers(patterns: Sequence[Pattern], snr_db: FloatArray, demodulator: str, **link: Any) -> FloatArray:
    """Return ``ber`` of each pattern of equally spaced PAM, with one row per pattern. ``link`` has its options."""
    config = create_link_config(patterns[0], **link)
    if config.impairments or (config.channel and is_exact_demodulator(demodulator)):
        # A common fit under fading would have to resolve the threshold merges of all patterns.
        return np.array([ber(pattern, snr_db, demodulator=demodulator, **link) for pattern in track_progress(patterns)])
    esn0_db, axis, rates = config.convert_to_esn0(patterns[0], snr_db), get_first_axis(patterns[0]), []
    for start in track_progress(range(0, len(patterns), _PATTERN_BATCH_SIZE)):
        columns = tuple(patterns[start : start + _PATTERN_BATCH_SIZE])
        evaluator = SeparableEvaluator(build_axis_geometry(replace(axis, columns=columns)))
        rates.append(evaluator.build_error_rate_curve(demodulator, True, config.channel, esn0_db)(esn0_db).T)
    return np.concatenate(rates)


@overload
def ser(x: ModulationLike, snr_db: float, **options: Unpack[SerOptions]) -> np.float64: ...
@overload
def ser(x: ModulationLike, snr_db: ArrayLike, **options: Unpack[SerOptions]) -> FloatArray: ...
@reject_snr_keywords
def ser(
    x: ModulationLike,
    snr_db: ArrayLike,
    *,
    snr_type: str = "esn0",
    code_rate: float = 1,
    channel: Channel = "awgn",
    impairments: Impairments | None = None,
) -> Any:
    """Return the symbol-error rate (SER): the probability that the most probable symbol is not the one sent.

    For QAM it is 1 − (1 − P)², where P is the SER of one axis. Under fading both axes share their gain, so their errors
    are combined first and averaged then.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern.
        snr_db: the SNR in dB, as a number or an array. The noise variance is N0/2 on each axis.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.
        channel: ``"awgn"``, ``"rayleigh"``, ``"rice:5"``, ``"nakagami:2"`` or a Fading.
        impairments: the impairments of the receiver, as an Impairments.

    Returns:
        The SER, in the shape of ``snr_db``.

    Raises:
        ValueError: if the modulation or an option is unknown or out of range, or the options cannot be combined.

    >>> print(f"{ser('16qam', 14):.10e}")
    3.7150845606e-02
    """
    config = create_link_config(x, snr_type, code_rate, channel, impairments)
    esn0_db, evaluator = config.convert_to_esn0(x, snr_db), create_error_rate_evaluator(x, config.impairments)
    curve = evaluator.build_error_rate_curve("ser", False, config.channel, esn0_db)
    return propagate_mask(curve(esn0_db.ravel()).reshape(esn0_db.shape)[()], snr_db)
