"""The bit errors of a capture against its sent symbols, with a confidence interval."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symber.analysis.demapping import llr
from symber.analysis.simulation import compute_clustered_interval
from symber.estimation.point_set import PointSet, SampleArray
from symber.model.modulation import Modulation, get_symbol_labels
from symber.numeric.line.mixture import IndexArray

_CHUNK_SIZE = 1 << 18
_BATCH_COUNT = 32


class ErrorCount(NamedTuple):
    errors: int
    bits: int
    #: The 95% confidence interval of the BER.
    interval: tuple[float, float]
    #: The mean number of bit errors in the symbol of a bit error, which is the variance of the count over its mean.
    dispersion: float


def _count_errors_per_symbol(
    x: Modulation, points: PointSet, samples: SampleArray, sent: IndexArray, snr_db: float
) -> NDArray[np.uint8]:
    labels = np.zeros(len(points.coords), dtype=int)
    distances, indices = points.query_nearest(x.symbols, 1)
    is_sent = distances[:, 0] < 1e-9
    if np.count_nonzero(is_sent) > len(points.coords):
        raise ValueError("sent does not determine the bits, because several labels share a point: omit sent")
    labels[indices[is_sent, 0]] = get_symbol_labels(x)[is_sent]
    bits = (labels[:, None] >> np.arange(x.bits_per_symbol)[::-1] & 1).astype(bool)
    # Points on a line are decided by I alone.
    samples = samples if np.iscomplexobj(points.coords) else samples.real
    errors = np.empty(len(sent), np.uint8)
    for start in range(0, len(sent), _CHUNK_SIZE):
        chunk = slice(start, start + _CHUNK_SIZE)
        decisions = llr(x, samples[chunk], snr_db, demodulator="maxlog") >= 0
        errors[chunk] = np.count_nonzero(decisions != bits[sent[chunk]], axis=1)
    return errors


def count_errors(x: Modulation, points: PointSet, samples: SampleArray, sent: IndexArray, snr_db: float) -> ErrorCount:
    """Count the max-log bit errors of samples at unit energy.

    The interval is Clopper–Pearson for an effective number of trials. That number comes from the variance between
    symbols, or from that between batches if it is larger, as it is with bursts, fades and cycle slips.
    """
    symbol_errors = _count_errors_per_symbol(x, points, samples, sent, snr_db)
    errors, bits = int(symbol_errors.sum()), len(sent) * x.bits_per_symbol
    square_sum = int(np.square(symbol_errors[symbol_errors > 0], dtype=int).sum())
    low, high = compute_clustered_interval(errors, square_sum, len(sent), bits)
    batch_square_sum = sum(int(batch.sum()) ** 2 for batch in np.array_split(symbol_errors, _BATCH_COUNT))
    if batch_square_sum - errors**2 / _BATCH_COUNT > square_sum - errors**2 / len(sent):
        low, high = compute_clustered_interval(errors, batch_square_sum, _BATCH_COUNT, bits)
    return ErrorCount(errors, bits, (low, high), square_sum / errors if errors else 1.0)
