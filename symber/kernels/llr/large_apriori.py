"""Large a-priori LLRs for a constellation in which some labels are not sent.

If the a-priori LLRs favour such a label, every point gets a large penalty, whose rounding error swamps the channel's
term. So each label is weighed against the most probable label r that is sent: its log-probability ratio is
Σ (bᵢ − rᵢ) aᵢ. Knuth's TwoSum carries the rounding errors of that sum, so large terms cancel and leave the small ones.
"""

import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from symber.codegen.ir import IrNode, Program, where

# Up to this sum of magnitudes, the rounding error of a penalty is a tenth of the documented error bound of an LLR.
_MAX_PLAIN_SUM_DOUBLE, _MAX_PLAIN_SUM_SINGLE = 1000.0, 150.0


def is_plain_sum_accurate(program: Program, apriori: Sequence[IrNode]) -> IrNode:
    limit = _MAX_PLAIN_SUM_SINGLE if program.single else _MAX_PLAIN_SUM_DOUBLE
    return reduce(operator.add, map(abs, apriori)) < limit


class RelativeApriori:
    """Emits the search for the most probable row of ``labels``, and then the ratios to it."""

    def __init__(self, program: Program, labels: NDArray[np.bool_], apriori: Sequence[IrNode]) -> None:
        self.program, self.apriori = program, apriori
        self.best_label = [program.let("best_bit", float(bit)) for bit in labels[0]]
        with program.loop("i", len(labels)) as index:
            label = [program.table("label_bit", column)[index] for column in labels.T]
            log_ratio = self.emit_log_ratio(label)
            for best_bit, bit in zip(self.best_label, label, strict=True):
                program.assign(best_bit, where(log_ratio > 0, bit, best_bit))

    def emit_log_ratio(self, label: Sequence[IrNode]) -> IrNode:
        let = self.program.let
        total, *terms = (
            let("apriori_term", (bit - best_bit) * value)
            for bit, best_bit, value in zip(label, self.best_label, self.apriori, strict=True)
        )
        errors = []
        for term in terms:
            previous, total = total, let("apriori_sum", total + term)
            added = let("added", total - previous)
            retained = let("retained", total - added)
            errors.append(let("sum_error", previous - retained) + let("sum_error", term - added))
        return let("apriori_ratio", total + let("sum_error", reduce(operator.add, errors)) if errors else total)
