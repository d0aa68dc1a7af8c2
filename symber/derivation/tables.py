"""Tables of pattern classes and of labelings."""

from collections.abc import Iterable, Sequence

from symber.model.labeling import Labeling
from symber.model.pattern import Pattern
from symber.model.pattern_classes import MAX_LABELING_SIZE, PatternClass
from symber.printing.blocks import Table
from symber.printing.latex import format_latex, format_list
from symber.symbolic.builders.tails import beta
from symber.symbolic.roots.cardano import has_closed_form, solve_radicals

_MAX_ROWS = 40


def _format_vector(entries: Iterable[object], brackets: tuple[str, str] = ("[", "]")) -> str:
    return f"${' '.join(format_list(entries, *brackets))}$"


def _format_thresholds(pattern: Pattern, exact: bool) -> str:
    if not exact:
        return _format_vector([2 * k - pattern.M for k in pattern.threshold_indices], ("d [", "]"))
    if not has_closed_form(pattern):
        return ", ".join(f"${format_latex(beta(k))}$" for k in pattern.threshold_indices)
    values = {pattern.M // 2: "0"} if pattern.symmetry == "ARE" else {}
    values |= {k: f"g({format_latex(root)})" for k, root in solve_radicals(pattern).roots.items()}
    return ", ".join(f"${format_latex(beta(k))} = {value}$" for k, value in values.items())


def _validate_table_size(sizes: list[int]) -> None:
    if max(sizes) > MAX_LABELING_SIZE or len(sizes) > _MAX_ROWS:
        raise ValueError(
            f"a typeset table is limited to {_MAX_ROWS} rows and M = {MAX_LABELING_SIZE}, "
            f"got {len(sizes)} rows and M = {max(sizes)}"
        )


def build_class_table(classes: Sequence[PatternClass], exact: bool = True) -> Table:
    _validate_table_size(sizes := [c.representative.M for c in classes])
    rows = [
        [
            str(c.index),
            str(c.representative),
            c.symmetry,
            ", ".join(str(pattern.index) for pattern in c.patterns),
            _format_vector(c.maxlog_coefficients),
            _format_thresholds(c.representative, exact),
        ]
        for c in classes
    ]
    caption = f"Pattern classes of {' and '.join(f'{M}-PAM' for M in sorted(set(sizes)))}"
    caption += (
        r": the class $q$, one of its patterns $\boldsymbol{p}$, whether mirroring keeps that (RE), negates it (ARE) "
        r"or does neither (ASY), its patterns as numbers $w$, the weights $\boldsymbol{a}$ of the max-log BER, and "
    )
    if exact:
        caption += r"the thresholds. With symmetry, $\beta_{M-k} = -\beta_k$; $g$ and $t_n$ are in its derivation."
    else:
        caption += "the thresholds of the max-log demodulator."
    header = ["$q$", r"$\boldsymbol{p}$", "Type", "$w$", r"$\boldsymbol{a}$", "Thresholds"]
    return Table(header, rows, caption, wide=max(sizes) > 4)


def build_labeling_table(labelings: Sequence[Labeling], exact: bool = True) -> Table:
    _validate_table_size([c.M for c in labelings])
    rows = [
        [
            str(c.M),
            c.name.upper() if c.name else "".join(map(str, c.labels)),
            _format_vector(c.class_indices),
            ", ".join(str(pattern.index) for pattern in c.patterns),
            _format_vector(c.maxlog_coefficients),
        ]
        for c in labelings
    ]
    header = ["$M$", "Labeling", r"$\boldsymbol{q}$", r"$\mathcal{W}$", r"$\boldsymbol{\alpha}$"]
    caption = (
        r"Labelings with the classes $\boldsymbol{q}$ of their bits, their patterns $\mathcal{W}$ as binary numbers, "
        r"and the weights $\boldsymbol{\alpha}$ of the max-log BER."
    )
    if not exact:
        caption += r" The max-log BER is $\sum_n \alpha_n \mathrm{Q}((2 n - 1) d \sqrt{2 \gamma})/(M \log_2 M)$."
    return Table(header, rows, caption)
