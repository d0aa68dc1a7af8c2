"""Evaluators of quantities as functions of the SNR. ``factory.py`` selects one by geometry and impairments."""
