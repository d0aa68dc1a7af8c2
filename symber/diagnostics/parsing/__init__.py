"""Parses a formula in Python, MATLAB, C, C++ or Julia. The text is never executed.

The text is parsed in every candidate language, and accepted only if all of them compute the same value:

1. ``tokens.py`` tokenizes it, and ``macros.py`` expands C macros.
2. ``statement_parser.py`` and ``expression_parser.py`` build the trees of ``syntax.py``, or eliminate the language.
3. ``interpreter.py`` resolves names and ``arithmetic.py`` tracks types. They record the steps of ``evaluation/``.
4. ``snr_variable.py`` identifies the SNR among the undefined names.
"""
