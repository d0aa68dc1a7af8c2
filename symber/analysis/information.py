"""Information rates of bit-wise receivers with soft and hard decisions.

References:
    A. Martinez, A. Guillén i Fàbregas, G. Caire and F. Willems, "Bit-interleaved coded modulation revisited: a
        mismatched decoding perspective", arXiv:0805.1327, 2008.
    G. Böcherer, "Achievable rates for shaped bit-metric decoding", arXiv:1410.8075, 2014.
"""

from typing import Any, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from symber.analysis.evaluators.averaging import Curve
from symber.analysis.evaluators.equivocation import binary_entropy
from symber.analysis.evaluators.factory import create_evaluator
from symber.analysis.options import RateOptions
from symber.analysis.point_arrays import build_point_modulation
from symber.analysis.tensors.dispatch import select_library
from symber.model.array_types import FloatArray
from symber.model.array_validation import propagate_mask
from symber.model.fading import Channel, Fading
from symber.model.limits import DECISIONS
from symber.model.link_config import create_link_config
from symber.model.modulation import Modulation, ModulationLike, as_modulation
from symber.model.pattern import Pattern
from symber.model.scalar_validation import validate_choice
from symber.model.snr import reject_snr_keywords


def compute_source_entropy(modulation: Modulation, decisions: str) -> float:
    if decisions == "symbol" or not isinstance(modulation.labeling, Pattern):
        return modulation.entropy
    priors, bits = np.array(modulation.priors), np.array(modulation.labeling.bits)
    return (1 + modulation.qam) * float(binary_entropy(priors @ bits, priors @ (1 - bits)))


def build_rate_curve(
    modulation: Modulation, decisions: str, fading: Fading | None, span_db: FloatArray, coarse: bool = False
) -> Curve:
    entropy = compute_source_entropy(modulation, validate_choice(decisions, "decisions", DECISIONS))
    loss = create_evaluator(modulation).build_entropy_curve(decisions, fading, span_db, coarse)
    return lambda esn0_db: np.where(esn0_db[:, None] == -np.inf, 0, np.clip(entropy - loss(esn0_db), 0, entropy))


@overload
def information_rate(x: ModulationLike | NDArray[Any], snr_db: float, **options: Unpack[RateOptions]) -> np.float64: ...
@overload
def information_rate(
    x: ModulationLike | NDArray[Any], snr_db: ArrayLike, **options: Unpack[RateOptions]
) -> FloatArray: ...
@reject_snr_keywords
def information_rate(
    x: ModulationLike | NDArray[Any],
    snr_db: ArrayLike,
    *,
    priors: ArrayLike | None = None,
    decisions: str = "soft",
    snr_type: str = "esn0",
    code_rate: float = 1,
    channel: Channel = "awgn",
) -> Any:
    """Return the rate of a bit-wise receiver in bit/symbol: H(X) − Σ H(bit | demapper output), and at least zero.

    With ``"soft"`` the output is the LLRs, which gives the rate of bit-metric decoding. That is the generalised mutual
    information (GMI) if the bits of a label are independent, which they need not be with unequal priors or an M that is
    not a power of two. With ``"hard"`` it is the exact demodulator's decisions. With ``"best-hard"`` each LLR is
    compared with the level that maximises the rate. For a single pattern the rate is the mutual information of that
    bit. ``"symbol"`` gives the mutual information I(X; Y). Under fading the decoder knows the gains, and the rate is
    ergodic.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern; or an array or tensor of
            points, in the order of their labels.
        snr_db: the SNR in dB, as a number or an array. The noise variance is N0/2 on each axis.
        priors: the probabilities of those points, in any scale. By default they are equal.
        decisions: the output of the demapper: ``"soft"``, ``"hard"``, ``"best-hard"`` or ``"symbol"``.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.
        channel: ``"awgn"``, ``"rayleigh"``, ``"rice:5"``, ``"nakagami:2"`` or a Fading.

    Returns:
        The rate in bit/symbol, in the shape of ``snr_db``. It is a differentiable tensor if an argument is a tensor.

    Raises:
        ValueError: if the modulation or an option is unknown or out of range, or the options cannot be combined.

    >>> [round(float(information_rate("16qam", 7, decisions=kind)), 6) for kind in ("soft", "symbol")]
    [2.427956, 2.441304]
    """
    if library := select_library(x, priors, snr_db):
        from symber.analysis.tensors.calls import run_information_rate

        options = {"decisions": decisions, "snr_type": snr_type, "code_rate": code_rate, "channel": channel}
        return run_information_rate(library, information_rate, x, priors, snr_db, **options)
    x = build_point_modulation(x, priors) if isinstance(x, np.ndarray) else x
    config = create_link_config(x, snr_type, code_rate, channel)
    esn0_db = config.convert_to_esn0(x, snr_db)
    rates = build_rate_curve(as_modulation(x), decisions, config.channel, esn0_db)(esn0_db.ravel())
    return propagate_mask(rates.reshape(esn0_db.shape)[()], snr_db)
