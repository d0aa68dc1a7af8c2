"""The known mistakes, each defined by its effect on a result."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from symber.diagnostics.evidence import Evidence
from symber.diagnostics.rate_models import ErrorRateModel, is_on_circle
from symber.model.array_types import FloatArray
from symber.model.fading import Fading
from symber.model.geometry import SeparableGeometry
from symber.model.impairments import Impairments
from symber.model.labeling import Labeling
from symber.model.link_config import LinkConfig
from symber.model.modulation import Modulation, get_geometry

_CODE_RATES = "1/5 1/4 1/3 2/5 1/2 4/7 3/5 2/3 3/4 4/5 5/6 7/8 8/9 9/10"
_OVERSAMPLING = (2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 32, 64, 100)
# Receiver impairments are fitted for up to this many points, in separable and in two-dimensional constellations.
_MAX_SEPARABLE_POINTS, _MAX_PLANAR_POINTS = 4096, 32
#: For each SNR type, the description of confusing it with the other.
SNR_TYPE_MISTAKES = {
    "ebn0": "Es stands for Eb: the result is that for Es/N0, not Eb/N0.",
    "esn0": "Eb stands for Es: the result is that for Eb/N0, not Es/N0.",
}
#: {description: the offset of the SNR in dB}
NOISE_VARIANCE_MISTAKES = {
    "The noise is doubled: its variance in each real dimension is N0, not N0/2.": -10 * math.log10(2),
    "The noise is halved: N0/2 stands for N0, the variance of complex noise.": 10 * math.log10(2),
}


@dataclass(frozen=True)
class Mistake:
    """A mistake that gives factor · shape(stretch · snr_db + offset_db). The shape is the theory with ``changes``."""

    description: str = ""
    offset_db: float = 0.0
    factor: float = 1.0
    db_scale: float = 1.0
    changes: dict[str, Any] = field(default_factory=dict)
    #: Whether it is common enough to be tried in pairs.
    is_common: bool = True
    #: Whether the decibels themselves are the linear SNR, and whether the result is 1 less the error rate.
    takes_db_as_linear: bool = False
    is_inverted: bool = False
    #: Whether it flattens a curve as most impairments do, so that a noisy curve cannot tell them apart.
    resembles_impairment: bool = False
    #: Whether each decision enters two successive bits.
    is_differential: bool = False
    #: The offset from Eb/N0 to Es/N0 that is added before the decibels are used as the linear SNR.
    added_db: float = 0.0

    def transform_snr(self, snr_db: FloatArray) -> FloatArray:
        """Return the SNR that a simulation with this mistake has."""
        if self.takes_db_as_linear:
            linear = np.maximum(np.abs(snr_db + self.added_db), 1e-30)
            return np.asarray(10 * np.log10(linear) - self.added_db)
        return self.db_scale * snr_db + self.offset_db

    def transform_rate(self, rate: FloatArray) -> FloatArray:
        if self.is_differential:
            return 2 * rate * (1 - rate)
        return 1 - rate if self.is_inverted else self.factor * rate

    def transform_shape(self, theory: ErrorRateModel) -> ErrorRateModel:
        return replace(theory, **self.changes)

    @property
    def error_multiplicity(self) -> float:
        """An error that is counted twice doubles the variance of a count over its mean."""
        return max(self.factor, 1 + self.is_differential)

    @property
    def is_shift(self) -> bool:
        """Whether it changes nothing but the offset of the SNR, as a convention does."""
        return self == Mistake(self.description, self.offset_db, is_common=self.is_common)

    def combine(self, other: "Mistake") -> "Mistake | None":
        """Return the composition, or None for two of the same kind, which could explain any result."""
        both_scale = 1 not in (self.factor, other.factor) or 1 not in (self.db_scale, other.db_scale)
        if both_scale or (self.is_shift and other.is_shift) or self.changes.keys() & other.changes.keys():
            return None
        description = f"Two mistakes at once. {self.description} {other.description}"
        amounts = self.offset_db + other.offset_db, self.factor * other.factor, self.db_scale * other.db_scale
        return Mistake(description, *amounts, self.changes | other.changes)


_create_rare = partial(Mistake, is_common=False)


def _has_identical_axes(layout: object) -> TypeGuard[SeparableGeometry]:
    """Whether it is PAM, or square QAM."""
    return isinstance(layout, SeparableGeometry) and len(layout.distinct_axes) == 1


def _to_db(ratio: float | Fraction) -> float:
    return 10 * math.log10(ratio)


def _list_energy_mistakes(theory: ErrorRateModel, config: LinkConfig) -> Iterator[Mistake]:
    x, layout = theory.modulation, get_geometry(theory.modulation)
    if config.snr_type == "ebn0":
        yield Mistake(SNR_TYPE_MISTAKES["ebn0"], -_to_db(x.entropy * config.code_rate))
        yield Mistake("Eb stands for Es once too often: the bits per symbol count twice.", _to_db(x.entropy))
        yield Mistake("The code rate is left out of Eb.", -_to_db(config.code_rate))
    else:
        yield Mistake(SNR_TYPE_MISTAKES["esn0"], _to_db(x.entropy))
        yield Mistake("Es stands for Eb once too often: the SNR is divided by the bits per symbol.", -_to_db(x.entropy))
    yield from (Mistake(*mistake) for mistake in NOISE_VARIANCE_MISTAKES.items())
    yield Mistake("The SNR counts the peak energy in place of the mean.", -_to_db(layout.peak_energy))
    yield Mistake("The SNR counts the mean energy where the peak was scaled to it.", _to_db(layout.peak_energy))
    if _has_identical_axes(layout) and not np.iscomplexobj(x.points):
        energy = len(layout.components) * float(np.dot(x.priors, np.square(x.points)))
        yield _create_rare(f"The points are not scaled to unit energy: theirs is {energy:.4g}.", _to_db(energy))
    for rate in map(Fraction, _CODE_RATES.split()):
        yield _create_rare(f"Eb allows for a code rate of {rate}, which the theory was not given.", _to_db(rate))
    for rate in map(Fraction, ("1/3", "1/2", "2/3", "3/4")):
        yield _create_rare(f"A code rate of {rate} is left out of Eb, or applied the wrong way.", -_to_db(rate))
    for count in _OVERSAMPLING:
        for sign, direction in (-1, "too high"), (1, "too low"):
            description = f"Oversampling by {count}: the noise of a sample is {count} times {direction}."
            yield _create_rare(description, sign * _to_db(count))
    if theory.fading:
        yield _create_rare("The fading gain has the mean power 2, not 1.", _to_db(2))
        yield Mistake("The SNR is that of each branch, not their sum.", _to_db(theory.fading.branches))


def _list_decibel_mistakes(esn0_offset_db: float) -> Iterator[Mistake]:
    """The mistake can come before or after Eb/N0 is turned into Es/N0."""
    for db_scale, description in (
        (0.5, "The decibels are read as those of an amplitude: the SNR is 10^(dB/20), not 10^(dB/10)."),
        (2, "The decibels of a power set an amplitude: the noise's deviation has 10^(−dB/10), not 10^(−dB/20)."),
    ):
        for shift in {0, esn0_offset_db}:
            yield Mistake(description, (db_scale - 1) * shift, db_scale=db_scale, resembles_impairment=db_scale < 1)
    for shift in {0, esn0_offset_db}:
        description = "The decibels are used as the linear SNR, without 10^(dB/10)."
        yield _create_rare(description, takes_db_as_linear=True, added_db=shift)


def _list_factor_mistakes(bits: int, has_counts: bool) -> Iterator[Mistake]:
    yield Mistake("erfc stands in place of Q, though Q(x) = erfc(x/√2)/2.", _to_db(2), 2)
    yield Mistake("Q stands in place of erfc, though erfc(x) = 2 Q(√2 x).", -_to_db(2), 0.5, resembles_impairment=True)
    if not has_counts:
        yield _create_rare("The √2 of Q(x) = erfc(x/√2)/2 is lost inside erfc.", _to_db(2))
        yield _create_rare("The √2 of erfc(x) = 2 Q(√2 x) is lost inside Q.", -_to_db(2))
    yield Mistake("The result is too large by a factor of 2.", factor=2)
    yield Mistake("The result is too small by a factor of 2.", factor=0.5)
    yield Mistake(f"A division by the {bits} bits per symbol is lost.", factor=bits)
    yield Mistake(f"The result is divided by the {bits} bits per symbol once too often.", factor=1 / bits)


def _list_formula_mistakes(x: Modulation) -> Iterator[Mistake]:
    yield _create_rare("The square root of the SNR is lost.", db_scale=2)
    layout = get_geometry(x)
    if _has_identical_axes(layout) and layout.components[0].M > 2:
        fraction, size = 1 - 1 / layout.components[0].M, "√M" if layout.is_complex else "M"
        yield _create_rare(f"The factor 1 − 1/{size} is left out.", factor=1 / fraction)


def _list_simulation_mistakes(theory: ErrorRateModel) -> Iterator[Mistake]:
    layout = get_geometry(theory.modulation)
    description = "The bits are not aligned: those that are compared are independent, as after a delay."
    yield _create_rare(description, changes={"bug": "unaligned"})
    if theory.kind != "ser":
        yield _create_rare("The bits are inverted: a one is taken for a zero.", is_inverted=True)
    if (
        theory.kind != "ser"
        and isinstance(layout, SeparableGeometry)
        and all(axis.M == 2 for axis in layout.components)
    ):
        yield _create_rare("Differential decoding turns the error rate p into 2p(1 − p).", is_differential=True)
    has_curve = isinstance(layout, SeparableGeometry) or (
        len(layout.symbols) <= _MAX_PLANAR_POINTS and np.ptp(layout.alphabet.priors) == 0
    )
    if layout.is_complex and has_curve and not theory.impairments:
        for offset_db, variance in (0.0, "N0/2"), (-_to_db(2), "N0"):
            description = f"All noise is on one axis: I has the variance {variance}, and Q has none."
            changes = {"bug": "noise on I"}
            yield _create_rare(description, offset_db, changes=changes, resembles_impairment=offset_db < 0)


class MistakeFamily(NamedTuple):
    """A mistake with a free parameter, whose best value is sought between two values of ``grid``."""

    create_mistake: Callable[[float], Mistake]
    grid: FloatArray


def create_shift(offset_db: float) -> Mistake:
    amount = f"{offset_db:+.2f} dB, a factor of {10 ** (offset_db / 10):.3g}"
    return Mistake(f"The shape is right, but the SNR is off by {amount}.", offset_db)


def _create_phase_error(degrees: float) -> Mistake:
    description = f"The carrier's phase is off by a constant {degrees:.3g}°."
    return Mistake(description, changes={"impairments": Impairments(phase_deg=degrees)})


def _create_gain_error(gain_db: float) -> Mistake:
    """The noise is scaled with the signal, and so the SNR of the slicer's own points moves the other way."""
    description = f"The slicer is on the wrong scale: the samples are {10 ** (gain_db / 20):.3g} times what it expects."
    return Mistake(description, -gain_db, changes={"impairments": Impairments(gain_db=gain_db)})


def list_families(theory: ErrorRateModel) -> list[MistakeFamily]:
    layout = get_geometry(theory.modulation)
    limit = _MAX_SEPARABLE_POINTS if isinstance(layout, SeparableGeometry) else _MAX_PLANAR_POINTS
    if theory.impairments or math.prod(len(source.points) for source in layout.alphabets) > limit:
        return []
    degrees = np.array([0, 1.5, 3, 6, 10, 15, 22, 31, 45, 65, 90, 135, 180])
    gains_db = np.array([0.3, 1, 2, 3.5, 6, 10, 16, 26])
    has_scale = any(np.ptp(np.abs(source.points)) > 1e-6 for source in layout.alphabets)
    scales = [MistakeFamily(_create_gain_error, sign * np.append(0, gains_db)) for sign in (-1, 1) if has_scale]
    return [MistakeFamily(_create_phase_error, degrees), *scales]


def _relabel_points(x: Modulation, name: str) -> Modulation | None:
    """Return the points with the labeling ``name``, in their order around the circle, or along each axis."""
    if not isinstance(x.labeling, Labeling):
        return None
    layout, symbols = get_geometry(x), x.symbols
    if layout.is_complex and is_on_circle(x) and len(set(x.priors)) == 1:
        return Modulation(name, symbols[np.argsort(np.angle(symbols))])
    if not isinstance(layout, SeparableGeometry):
        return None
    (i_levels, p, _), (q_levels, q, _) = layout.alphabets[0], layout.alphabets[-1]
    if len(layout.distinct_axes) == 1:
        return Modulation(Labeling(name, len(i_levels)), i_levels, p, layout.is_complex)
    first, second = (np.array(Labeling(name, len(levels)).labels) for levels in (i_levels, q_levels))
    labels = Labeling(np.add.outer(first * len(q_levels), second).ravel())
    return Modulation(labels, np.add.outer(i_levels, 1j * q_levels).ravel(), np.outer(p, q).ravel())


def _list_link_mistakes(theory: ErrorRateModel) -> Iterator[Mistake]:
    x = theory.modulation
    if theory.kind == "ser":
        yield Mistake("This is the BER, not the SER.", changes={"kind": "maxlog"})
    else:
        yield Mistake("This is the SER, not the BER.", changes={"kind": "ser"})
        for name, description in ("natural", "The labels are natural binary ones."), ("gray", "The labels are Gray's."):
            if other := _relabel_points(x, name):
                yield Mistake(description, changes={"modulation": other})
    if theory.fading:
        yield Mistake("The fading is absent: this is the Gaussian channel.", changes={"fading": None})
    description = "The channel has Rayleigh fading, on one branch."
    yield Mistake(description, changes={"fading": Fading()}, resembles_impairment=True)
    yield Mistake("The impairments are absent.", changes={"impairments": None})


def list_mistakes(
    theory: ErrorRateModel, config: LinkConfig, esn0_offset_db: float, evidence: Evidence
) -> list[Mistake]:
    """List the mistakes that change the result of this link. For example, Es for Eb has no effect on BPSK."""
    has_counts = evidence.trials is not None
    probes = np.array([-3.0, 3.0]) + _to_db(get_geometry(theory.modulation).characteristic_snr)
    gaussian = replace(theory, fading=None, impairments=None)
    expected = gaussian.build_curve(probes)(probes)

    def has_effect(mistake: Mistake) -> bool:
        if mistake.changes.keys() & {"kind", "modulation"}:
            rates = mistake.transform_shape(gaussian).build_curve(probes)(probes)
            return not np.allclose(rates, expected, rtol=1e-6, atol=0) and mistake.transform_shape(theory).is_supported
        if mistake.changes:
            return mistake.transform_shape(theory) != theory
        return not mistake.is_shift or abs(mistake.offset_db) > 1e-6

    mistakes = [
        *_list_energy_mistakes(theory, config),
        *_list_decibel_mistakes(esn0_offset_db),
        *_list_factor_mistakes(theory.modulation.bits_per_symbol, has_counts),
        *_list_link_mistakes(theory),
        *([] if has_counts else _list_formula_mistakes(theory.modulation)),
        *([] if evidence.is_formula else _list_simulation_mistakes(theory)),
    ]
    return list(filter(has_effect, mistakes))
