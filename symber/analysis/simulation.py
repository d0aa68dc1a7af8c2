"""Monte Carlo simulation, as a check on the theory.

References:
    C. J. Clopper and E. S. Pearson, "The use of confidence or fiducial limits illustrated in the case of the binomial",
        Biometrika 26(4), 404–413, 1934.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import betaincinv

from symber.analysis.demapping import llr
from symber.analysis.evaluators.noise import compute_noise_level
from symber.analysis.simulation_tables import UNRESOLVED, DecisionTable, IndexSampler
from symber.model.array_types import FloatArray, FloatOrArray
from symber.model.fading import Channel, Fading
from symber.model.geometry import SeparableGeometry
from symber.model.impairments import Impairments, validate_supported_impairments
from symber.model.link_config import LinkConfig, create_link_config
from symber.model.modulation import Modulation, ModulationLike, as_modulation, get_geometry
from symber.model.scalar_validation import is_exact_demodulator, validate_count, validate_integer
from symber.model.snr import reject_snr_keywords
from symber.numeric.gain_distribution import GainDistribution, draw_complex_normal
from symber.utils.progress import track_progress

_MAX_SYMBOLS = 10**12
_SUPPORTED_IMPAIRMENTS = "phase_deg", "phase_noise_deg", "gain_db", "iq_gain_db", "iq_phase_deg", "offset", "isi"
_BLOCK_SIZE = 1 << 16
# A cell of a decision table costs as much as a demapped symbol. A short run would gain nothing from a coarse table.
_SYMBOLS_PER_CELL, _MAX_CELLS, _MIN_TABLE_SYMBOLS = 32, 1 << 16, 10_000
_TAIL_PROBABILITY = 0.025
# With weaker noise, rounding would decide the side for a point that an impairment has moved onto a boundary.
_MAX_SNR_DB = 200.0


@dataclass(frozen=True, repr=False)
class Simulation:
    """The result of ``simulate``. ``ber``, ``errors`` and both ends of ``interval`` have the shape of the SNR.

    Attributes:
        bits: the number of bits that were sent at each SNR.

    >>> sb.simulate("4pam", 40, symbols=1000).bits
    2000
    """

    bits: int
    _shape: tuple[int, ...]
    _runs: tuple[tuple[int, float, float] | None, ...]
    _mask: tuple[bool, ...] | None = None

    def _get_column(self, index: int, missing: float) -> Any:
        values = np.array([run[index] if run else missing for run in self._runs])
        return (values if self._mask is None else np.ma.MaskedArray(values, self._mask)).reshape(self._shape)[()]

    @property
    def errors(self) -> np.int64 | NDArray[np.int64]:
        """The number of bit errors at each SNR.

        >>> int(sb.simulate("4pam", 40, symbols=1000).errors)
        0
        """
        return cast("np.int64 | NDArray[np.int64]", self._get_column(0, 0))

    @property
    def ber(self) -> FloatOrArray:
        """The fraction of the bits that were in error, at each SNR.

        >>> float(sb.simulate("4pam", 40, symbols=1000).ber)
        0.0
        """
        return cast(FloatOrArray, self._get_column(0, np.nan) / self.bits)

    @property
    def interval(self) -> tuple[FloatOrArray, FloatOrArray]:
        """The two ends of a 95% confidence interval for the BER. It allows for errors that share a symbol.

        >>> [round(float(end), 4) for end in sb.simulate("4pam", 40, symbols=1000).interval]
        [0.0, 0.0037]
        """
        return self._get_column(1, np.nan), self._get_column(2, np.nan)

    def __repr__(self) -> str:
        low, high = self.interval
        return f"Simulation(ber={self.ber}, interval=({low}, {high}), errors={self.errors}, bits={self.bits})"


def compute_clustered_interval(errors: int, square_sum: int, clusters: int, bits: int) -> tuple[float, float]:
    """Return a 95% Clopper–Pearson interval, for the number of independent bits that would give the observed variance.

    The bits of a cluster, such as a symbol, share their noise. ``square_sum`` sums the clusters' squared error counts.
    """
    rate = errors / bits
    variance = (square_sum - errors**2 / clusters) / bits**2
    trials = min(max(rate * (1 - rate) / variance, clusters), bits) if variance > 0 else clusters
    failures, successes = rate * trials, (1 - rate) * trials
    low = float(betaincinv(failures, successes + 1, _TAIL_PROBABILITY)) if failures else 0.0
    return low, float(betaincinv(failures + 1, successes, 1 - _TAIL_PROBABILITY)) if successes else 1.0


def _apply_fading(symbols: Any, sigma: float, fading: Fading, rng: np.random.Generator) -> tuple[Any, Any]:
    """Draw a gain and noise for each branch, and return the maximal-ratio combined samples with their real gains."""
    count, matched, power = len(symbols), 0j, 0.0
    for h in GainDistribution.from_fading(fading).draw_branch_gains(rng, count):
        y = h * symbols + math.sqrt(2) * sigma * draw_complex_normal(rng, count)
        matched, power = matched + h.conj() * y, power + np.abs(h) ** 2
    return matched / np.sqrt(power), np.sqrt(power)


def _apply_impairments(stream: Any, impairments: Impairments, rng: np.random.Generator) -> Any:
    """Apply each impairment to ``stream`` in turn. This shares no code with the exact error rates that it checks."""
    u = np.convolve(stream, [1, *impairments.isi], mode="valid")
    g, psi = 10 ** (impairments.iq_gain_db / 40), np.deg2rad(impairments.iq_phase_deg) / 2
    u = g * np.exp(-1j * psi) * u.real + 1j / g * np.exp(1j * psi) * u.imag
    phase = np.deg2rad(impairments.phase_deg + impairments.phase_noise_deg * rng.standard_normal(len(u)))
    return 10 ** (impairments.gain_db / 20) * np.exp(1j * phase) * u + impairments.offset


def _to_samples(components: Sequence[Any]) -> Any:
    return components[0] + 1j * components[1] if len(components) == 2 else components[0]


def _to_components(samples: Any, is_complex: bool) -> list[FloatArray]:
    return [samples.real, samples.imag] if is_complex else [samples.real]


def _simulate_snr(
    modulation: Modulation, esn0_db: float, count: int, rng: np.random.Generator, demodulator: str, config: LinkConfig
) -> tuple[int, float, float]:
    geometry, impairments = get_geometry(modulation), config.impairments
    snr_db, sigma = compute_noise_level(min(esn0_db, _MAX_SNR_DB))
    sources, order, is_complex = geometry.alphabets, geometry.order, geometry.is_complex
    demap = partial(llr, modulation, snr_db=snr_db, demodulator=demodulator)
    # The bits of a symbol are packed into an integer, to which each source contributes its own.
    weights = 1 << np.arange(len(order))
    source_weights = [weights * [i == index for i, _ in order] for index in range(len(sources))]
    source_labels = [
        sum(source.bits[:, j] * weights[n] for n, (i, j) in enumerate(order) if i == index)
        for index, source in enumerate(sources)
    ]
    samplers, tables = [IndexSampler(source.priors) for source in sources], []
    if isinstance(geometry, SeparableGeometry) and not config.channel and count >= _MIN_TABLE_SYMBOLS:
        cell_count = min(count // _SYMBOLS_PER_CELL, _MAX_CELLS)
        tables = [
            DecisionTable(source.points, sigma, cell_count, lambda y: demap(_to_samples([y] * len(sources))), row)
            for source, row in zip(sources, source_weights, strict=True)
        ]

    def decide_labels(components: list[FloatArray]) -> NDArray[np.intp]:
        if not tables:
            return np.asarray((demap(_to_samples(components)) >= 0) @ weights)
        labels = reduce(np.bitwise_or, map(DecisionTable.get_labels, tables, components))
        rows = np.flatnonzero(labels == UNRESOLVED)
        labels[rows] = (demap(_to_samples([y[rows] for y in components])) >= 0) @ weights
        return labels

    errors, square_sum, tap_count = 0, 0, len(impairments.isi) if impairments else 0
    for start in track_progress(range(0, count, _BLOCK_SIZE)):
        # The first symbols of a block only provide the ISI of the others, and are not counted.
        length = min(_BLOCK_SIZE, count - start)
        sent = [sampler.draw_indices(rng, tap_count + length) for sampler in samplers]
        points = [source.points.take(indices) for source, indices in zip(sources, sent, strict=True)]
        if impairments:
            symbols = _apply_impairments(_to_samples(points), impairments, rng)
            points = [symbols if is_complex else symbols.real]
        if config.channel:
            y, h = _apply_fading(_to_samples(points), sigma, config.channel, rng)
            decided = (demap(y, h=h) >= 0) @ weights
        else:
            components = points if len(points) == 2 else _to_components(points[0], is_complex)
            decided = decide_labels([values + sigma * rng.standard_normal(length) for values in components])
        for labels, indices in zip(source_labels, sent, strict=True):
            decided ^= np.take(labels, indices[tap_count:])
        counts = np.bitwise_count(decided).astype(np.intp)
        errors, square_sum = errors + int(counts.sum()), square_sum + int(counts @ counts)
    return errors, *compute_clustered_interval(errors, square_sum, count, count * len(order))


@reject_snr_keywords
def simulate(
    x: ModulationLike,
    snr_db: ArrayLike,
    *,
    symbols: float,
    seed: int | None = None,
    demodulator: str = "exact",
    snr_type: str = "esn0",
    code_rate: float = 1,
    channel: Channel = "awgn",
    impairments: Impairments | None = None,
) -> Simulation:
    """Run a Monte Carlo simulation: send random symbols, and count the bits whose LLR has the wrong sign.

    Each SNR has its own noise. Under fading, every symbol draws new gains, and is demapped with them.

    Args:
        x: a name such as ``"16qam"``, a Modulation, a Labeling or a Pattern.
        snr_db: the SNR in dB, as a number or an array. The noise variance is N0/2 on each axis.
        symbols: the number of symbols at each SNR. Memory does not grow with it.
        seed: makes the simulation repeatable.
        demodulator: ``"exact"`` or ``"maxlog"``.
        snr_type: whether the SNR is Es/N0 (``"esn0"``) or Eb/N0 (``"ebn0"``).
        code_rate: makes Eb the energy of an information bit.
        channel: ``"awgn"``, ``"rayleigh"``, ``"rice:5"``, ``"nakagami:2"`` or a Fading.
        impairments: the receiver's impairments, which are applied to the stream of symbols.

    Returns:
        An object with ``ber``, ``errors``, ``bits`` and ``interval``.

    Raises:
        ValueError: if the modulation or an option is unknown or out of range, or the options cannot be combined.

    >>> from symber import Labeling, ber
    >>> low, high = simulate(Labeling("gray", M=4), 8, symbols=100_000, seed=1).interval
    >>> bool(low < ber(Labeling("gray", M=4), 8) < high)
    True
    """
    modulation, count = as_modulation(x), validate_count(symbols, "symbols", _MAX_SYMBOLS)
    is_exact_demodulator(demodulator)
    config = create_link_config(modulation, snr_type, code_rate, channel, impairments)
    if config.impairments:
        validate_supported_impairments(config.impairments, _SUPPORTED_IMPAIRMENTS, "simulate")
    esn0_db = config.convert_to_esn0(modulation, snr_db)
    streams = np.random.default_rng(None if seed is None else validate_integer(seed, "seed", 0)).spawn(esn0_db.size)
    runs = tuple(
        None if np.isnan(value) else _simulate_snr(modulation, float(value), count, rng, demodulator, config)
        for value, rng in track_progress(list(zip(esn0_db.flat, streams, strict=True)))
    )
    mask = tuple(map(bool, np.ma.getmaskarray(snr_db).flat)) if isinstance(snr_db, np.ma.MaskedArray) else None
    return Simulation(count * modulation.bits_per_symbol, esn0_db.shape, runs, mask)
