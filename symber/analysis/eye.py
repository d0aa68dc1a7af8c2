"""``Eye``: measured levels in the user's unit, each with its own noise."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from symber.analysis import eye_reads
from symber.analysis.eye_model import EyeModel
from symber.model.array_types import FloatArray, FloatOrArray
from symber.model.array_validation import as_float_array, propagate_mask
from symber.model.formatting import format_count, format_value
from symber.model.labeling import Labeling
from symber.model.modulation import NonModulation
from symber.model.point_order import validate_row_order
from symber.model.scalar_validation import validate_bool, validate_integer, validate_point_count
from symber.numeric import unequal_noise
from symber.utils.pickling import allocate_public

_MAX_READS = 255
# Each sigma lies within this factor of the span of the levels. Beyond it, rounding a level would affect the BER.
_MAX_SIGMA_RATIO = 1e6
_MIN_BER, _MARGIN_STEP_DB = 1e-300, 3.0


def _validate_vector(values: Any, name: str, count: int | None = None) -> FloatArray:
    vector = np.atleast_1d(np.squeeze(as_float_array(values, name)))
    if vector.ndim > 1 or not np.isfinite(vector).all():
        raise ValueError(f"{name} must be a list of finite numbers, got {format_value(values)}")
    if count is not None and len(vector) != count:
        raise ValueError(f"{name} must have {format_count(count, 'value')}, got {len(vector)}")
    return vector


@dataclass(frozen=True, init=False, repr=False)
class Eye(NonModulation):
    """Levels in any unit, each with its own Gaussian noise: a PAM4 eye, or the cells of a flash memory.

    If the level i is sent, the sample y has the mean μ_i and the standard deviation σ_i. There is no SNR, and all
    thresholds and samples are in the unit of the levels.

    Args:
        levels: 2 to 256 distinct means.
        sigma: one standard deviation, or one for each level.
        labeling: a name such as ``"gray"``, which runs from the lowest level up; or a label for each level as given.
        priors: the probability of each level, in any scale. By default they are equal.

    Attributes:
        levels: the means in ascending order. ``sigma``, ``labeling`` and ``priors`` follow that order.
        sigma: the standard deviation of each level.
        labeling: a Labeling.
        priors: the probabilities, which sum to one.

    Raises:
        ValueError: if the levels, standard deviations, labels and priors are inconsistent or out of range.

    >>> eye = Eye([100, 160, 220, 280], [4.6, 6.3, 8.2, 10.2])
    >>> print(f"{eye.ber():.6e} {eye.ber(thresholds=[130, 190, 250]):.6e}")
    1.422992e-04 2.363023e-04
    """

    levels: tuple[float, ...]
    sigma: tuple[float, ...]
    labeling: Labeling
    priors: tuple[float, ...]

    _hint = (
        "an Eye has its own noise, and no SNR: use its methods ber(), ser(), margin_db(), thresholds(), llr(), "
        "information_rate() and best_reads(), or plot.eye()"
    )

    def __init__(
        self,
        levels: ArrayLike,
        sigma: ArrayLike,
        labeling: Labeling | str | Sequence[int] = "gray",
        priors: ArrayLike | None = None,
    ) -> None:
        means, sigmas = _validate_vector(levels, "levels"), _validate_vector(sigma, "sigma")
        M, order = validate_point_count(len(means), "the number of levels"), np.argsort(means)
        if len(sigmas) not in (1, M):
            raise ValueError(f"sigma must have one value, or one for each of the {M} levels, got {len(sigmas)}")
        if (sigmas <= 0).any():
            raise ValueError(f"each sigma must be above zero, got {sigmas.min():g}")
        if len(np.unique(means)) < M:
            raise ValueError(f"the levels of an eye must differ, got {format_value(means.tolist())}")
        ratios = sigmas / np.ptp(means)
        if (outside := sigmas[(ratios < 1 / _MAX_SIGMA_RATIO) | (ratios > _MAX_SIGMA_RATIO)]).size:
            raise ValueError(
                f"sigma must be within a factor of {_MAX_SIGMA_RATIO:g} of the span of the levels, got {outside[0]:g}"
            )
        weights = np.ones(M) if priors is None else _validate_vector(priors, "priors", M)
        if (weights < 0).any() or np.count_nonzero(weights) < 2:
            raise ValueError(f"priors must be non-negative with at least two above zero, got {format_value(priors)}")
        labels = Labeling(labeling.labels if isinstance(labeling, Labeling) else labeling, M)
        weights = weights / weights.max()
        # The class is frozen, so its fields are set through its dictionary.
        vars(self).update(
            levels=tuple(means[order].tolist()),
            sigma=tuple(np.broadcast_to(sigmas, M)[order].tolist()),
            labeling=labels if isinstance(labeling, str) else Labeling(np.array(labels.labels)[order]),
            priors=tuple((weights / weights.sum())[order].tolist()),
        )

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        columns: str | Sequence[str] | None = None,
        row_labels: str | os.PathLike[str] | None = None,
    ) -> Eye:
        """Read a table with a level and a sigma in each row, and optionally its label and its prior.

        Args:
            path: a file in any format of ``Modulation.from_file``. Its header names the columns, and may give units,
                as in ``Level (V)`` and ``Sigma (mV)``. Without labels, the levels get Gray labels.
            columns: the role of each column of numbers, as in ``"label,point,sigma"``. The roles are point, sigma,
                label, prior, bit and skip.
            row_labels: for a table without labels: the name of a labeling (``"natural"`` gives row n the label n), or a
                file of labels.

        Returns:
            The eye, in the unit of its levels.

        Raises:
            ValueError: if the file is malformed, or the roles of its columns are unknown or ambiguous.
            OSError: if the file cannot be read.

        >>> _ = Path("eye.csv").write_text("Level (V),Sigma (mV)\\n0,50\\n1,80\\n")
        >>> Eye.from_file("eye.csv").sigma
        (0.05, 0.08)
        """
        return load_eye(path, columns, row_labels)[0]

    def __repr__(self) -> str:
        priors = f", priors={list(self.priors)}" if len(set(self.priors)) > 1 else ""
        return f"Eye({list(self.levels)}, {list(self.sigma)}, {list(self.labeling.labels)}{priors})"

    def __reduce__(self) -> tuple[Any, ...]:
        # The constructor would round the priors again.
        return allocate_public, ("Eye",), {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _model(self) -> EyeModel:
        return EyeModel(self.levels, self.sigma, self.labeling, self.priors)

    def _normalize_edges(self, values: ArrayLike, name: str, count: int | None = None) -> FloatArray:
        edges = _validate_vector(values, name, count)
        if (np.diff(edges) <= 0).any():
            raise ValueError(f"{name} must be in ascending order, got {format_value(edges.tolist())}")
        return self._model.normalize(edges)

    def _compute_slicer_masses(self, thresholds: ArrayLike) -> FloatArray:
        return self._model.compute_masses(self._normalize_edges(thresholds, "thresholds", len(self.levels) - 1))

    def _validate_bit(self, bit: int | None) -> int | None:
        return None if bit is None else validate_integer(bit, "bit", 0, self._model.bits.shape[1] - 1)

    def ber(self, per_bit: bool = False, thresholds: ArrayLike | None = None) -> FloatOrArray:
        """Return the bit-error rate, a sum of Gaussian tails with a relative error of 1e-10.

        Args:
            per_bit: return an array with the BER of each bit, instead of their mean.
            thresholds: the M − 1 ascending thresholds of a slicer. By default, each bit is decided by the sign of its
                LLR, which is optimal.

        Returns:
            The mean BER of the bits, or an array.

        Raises:
            ValueError: if ``thresholds`` are not M − 1 ascending numbers.
            ArithmeticError: if the levels overlap so much that the sign of an LLR cannot be resolved.

        >>> print(f"{Eye([-1, 1], 0.5).ber():.6e}")
        2.275013e-02
        """
        model = self._model
        if thresholds is not None:
            rates = np.einsum("ik,ikb->b", self._compute_slicer_masses(thresholds), model.bits[:, None] != model.bits)
        else:
            # In each decision region of a bit, the less probable value is the error.
            masses = (model.sum_by_bit(model.compute_masses(edges)) for edges in model.thresholds)
            rates = np.array([by_bit[:, bit].min(axis=1).sum() for bit, by_bit in enumerate(masses)])
        return np.asarray(rates) if validate_bool(per_bit, "per_bit") else np.float64(rates.mean())

    def ser(self, thresholds: ArrayLike | None = None) -> np.float64:
        """Return the probability of deciding for a level other than the one sent.

        Args:
            thresholds: the M − 1 ascending thresholds of a slicer. By default, the most probable level is decided.

        Returns:
            The symbol-error rate.

        Raises:
            ValueError: if ``thresholds`` are not M − 1 ascending numbers.

        >>> print(f"{Eye([0, 1, 2, 3], 0.25).ser([0.5, 1.5, 2.5]):.6e}")
        3.412520e-02
        """
        if thresholds is not None:
            masses, decided = self._compute_slicer_masses(thresholds), np.arange(len(self.levels))
        else:
            sent = np.flatnonzero(self.priors)
            with np.errstate(all="ignore"):
                edges, best = unequal_noise.find_symbol_regions(self._model.levels.select(sent))
            masses, decided = self._model.compute_masses(edges), sent[best]
        return np.float64(masses[np.arange(len(self.levels))[:, None] != decided].sum())

    def margin_db(self, ber: float, thresholds: ArrayLike | None = None) -> float:
        """Return by how many dB every sigma may grow until the BER reaches a limit; negative if the BER is above it.

        Args:
            ber: the limit, such as the 2.4e-4 that a code can correct.
            thresholds: the fixed thresholds of a slicer. By default, the decisions are optimal at each noise level.

        Returns:
            The margin in dB. If the BER reaches the limit more than once, it is that nearest to the measured noise.

        Raises:
            ValueError: if no noise level gives this BER, or ``thresholds`` are not M − 1 ascending numbers.

        >>> print(f"{Eye([100, 160, 220, 280], [4.6, 6.3, 8.2, 10.2]).margin_db(2.4e-4):.4f}")
        0.4041
        """
        (limit,) = _validate_vector(ber, "ber", 1)
        if not _MIN_BER <= limit < 0.5:
            raise ValueError(f"ber must be at least {_MIN_BER:g} and below 0.5, got {limit:g}")

        def compute_ber(margin_db: float) -> float:
            scaled = Eye(self.levels, np.multiply(self.sigma, 10 ** (margin_db / 20)), self.labeling, self.priors)
            return max(float(scaled.ber(thresholds=thresholds)), _MIN_BER / 10)

        # Bracket the nearest crossing in fixed steps, and solve with Brent's method.
        is_met = compute_ber(0) <= limit
        step, last = _MARGIN_STEP_DB if is_met else -_MARGIN_STEP_DB, 0.0
        headroom = 20 * np.log10(_MAX_SIGMA_RATIO ** np.sign(step) * np.ptp(self.levels) / np.array(self.sigma))
        for end in np.arange(step, headroom.min() if is_met else headroom.max(), step):
            if (compute_ber(end) <= limit) != is_met:
                return float(brentq(lambda margin: math.log(compute_ber(margin) / limit), last, end, xtol=1e-12))
            last = end
        behavior = "more noise raises the BER" if is_met else "less noise lowers the BER"
        raise ValueError(f"ber={limit:g} cannot be reached by this eye: {behavior} to {compute_ber(last):.6g} only")

    def thresholds(self) -> tuple[FloatArray, ...]:
        """Return for each bit every y at which its LLR changes sign, in ascending order.

        Far outside the levels, the one with the largest sigma is the most probable again, so some may lie there.

        >>> Eye([0, 1], [0.1, 0.2]).thresholds()[0].round(4)
        array([-1.0137,  0.3471])
        """
        return tuple(map(self._model.denormalize, self._model.thresholds))

    def slicer(self) -> FloatArray:
        """Return the thresholds of a slicer: the M − 1 values of y at which adjacent levels are equally probable.

        >>> Eye([100, 160, 220, 280], [4.6, 6.3, 8.2, 10.2]).slicer().round(2)
        array([125.47, 186.3 , 247.04])
        """
        levels, lower = self._model.levels, np.arange(len(self.levels) - 1)
        with np.errstate(all="ignore"):
            edges = levels.select(lower).find_crossings(levels.select(lower + 1))[0]
        if (invalid := np.flatnonzero(~(np.isfinite(edges) & (np.diff(edges, prepend=-np.inf) > 0)))).size:
            level = self.levels[invalid[0]]
            raise ValueError(f"no slicer fits this eye: a level near {level:g} has an empty decision region")
        return self._model.denormalize(edges)

    def llr(self, y: ArrayLike) -> FloatArray:
        """Return the LLRs ln(P(bit = 1 | y) / P(bit = 0 | y)), with the bits on a new last axis.

        Args:
            y: the samples. They are clamped to 1e150 times the smallest sigma, so that the LLRs stay finite.

        Returns:
            An array in the shape of ``y``, with that new axis.

        Raises:
            TypeError: if ``y`` is not real.

        >>> Eye([-1, 1], 0.5).llr([0.25, -1])
        array([[ 2.],
               [-8.]])
        """
        samples = as_float_array(y, "y")
        with np.errstate(over="ignore"):
            llrs = self._model.compute_llrs(self._model.normalize(samples).ravel())
        return propagate_mask(llrs.reshape(*samples.shape, llrs.shape[1]), y, trailing=1)

    def llr_table(self, reads: ArrayLike) -> FloatArray:
        """Return the LLRs ln(P(bit = 1 | cell) / P(bit = 0 | cell)), where a cell lies between two reads.

        Args:
            reads: ascending read thresholds.

        Returns:
            A row for each of the len(reads) + 1 cells, from the lowest, and a column for each bit.

        Raises:
            ValueError: if the reads are not finite numbers in ascending order.

        >>> Eye([-1, 1], 0.5).llr_table([-0.3, 0, 0.3]).ravel().round(4)
        array([-5.2843, -1.1653,  1.1653,  5.2843])
        """
        return eye_reads.compute_cell_llrs(self._model, self._normalize_edges(reads, "reads"))

    def information_rate(self, reads: ArrayLike | None = None, bit: int | None = None) -> float:
        """Return the rate of bit-metric decoding in bit/symbol: H(X) − Σ H(bit | y), and at least zero.

        Args:
            reads: ascending read thresholds, if the decoder only knows the cell in which y lies.
            bit: use this bit only, such as a page of a flash memory. The rate is then H(bit) − H(bit | y).

        Returns:
            The rate.

        Raises:
            ValueError: if the reads are not finite numbers in ascending order, or the bit does not exist.

        >>> eye = Eye([-1, 1], 0.5)
        >>> print(f"{eye.information_rate():.6f} {eye.information_rate([-0.3, 0, 0.3]):.6f}")
        0.912822 0.897515
        """
        edges = None if reads is None else self._normalize_edges(reads, "reads")
        return eye_reads.compute_read_rate(self._model, edges, self._validate_bit(bit))

    def best_reads(self, n: int, bit: int | None = None) -> FloatArray:
        """Return the read thresholds that maximise the information rate.

        Args:
            n: their number, from 1 to 255.
            bit: use this bit only, such as a page of a flash memory. By default, all bits are used.

        Returns:
            The reads in ascending order.

        Raises:
            ValueError: if the number of reads is out of range, or the bit does not exist.

        >>> Eye([-1, 1], 0.5).best_reads(3).round(4) + 0
        array([-0.3653,  0.    ,  0.3653])
        """
        count = validate_integer(n, "the number of reads", 1, _MAX_READS)
        return self._model.denormalize(eye_reads.find_best_reads(self._model, count, self._validate_bit(bit)))


def load_eye(
    path: str | os.PathLike[str], columns: str | Sequence[str] | None, row_labels: str | os.PathLike[str] | None
) -> tuple[Eye, str]:
    """Return the eye in a file, and the unit in the header of its levels, if any."""
    from symber.io.eye import read_eye
    from symber.model.from_file import resolve_row_labels, split_column_roles

    try:
        measured = read_eye(Path(path), split_column_roles(columns), row_labels is None)
        labels = measured.labels if row_labels is None else resolve_row_labels(row_labels, len(measured.levels))
        validate_row_order(row_labels, measured.levels)
        return Eye(measured.levels, measured.sigma, labels or "gray", measured.priors), measured.unit
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
