"""Pairwise testing: few cases that together cover every pair of option values."""

from itertools import combinations, product


def list_all_pairs(options):
    settings = [[(name, value) for value in values] for name, values in options.items()]
    return [pair for first, second in combinations(settings, 2) for pair in product(first, second)]


def get_case_pairs(case, options):
    return set(combinations([(name, getattr(case, name)) for name in options], 2))


def generate_covering_cases(options, draw, is_supported, rng):
    """Return supported cases, chosen greedily, and one unsupported case for each pair that none of them covers.

    ``draw(rng, pair)`` returns a random case that contains ``pair``.
    """
    pairs, supported, unsupported = list_all_pairs(options), [], []
    uncovered = set(pairs)
    for pair in rng.sample(pairs, len(pairs)):
        if pair not in uncovered:
            continue
        candidates = [draw(rng, pair) for _ in range(150)]
        if valid := list(filter(is_supported, candidates)):
            supported.append(max(valid, key=lambda case: len(get_case_pairs(case, options) & uncovered)))
            uncovered -= get_case_pairs(supported[-1], options)
        else:
            unsupported.append(candidates[0])
    return supported, unsupported
