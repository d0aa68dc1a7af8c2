"""The constellations of DVB-S2 (ETSI EN 302 307-1, section 5.4), in the order of their labels."""

import cmath
import math

# The radii of the outer rings for each code rate. The inner ring has the radius 1.
_RADII: dict[int, dict[str, tuple[float, ...]]] = {
    16: {"2/3": (3.15,), "3/4": (2.85,), "4/5": (2.75,), "5/6": (2.70,), "8/9": (2.60,), "9/10": (2.57,)},
    32: {"3/4": (2.84, 5.27), "4/5": (2.72, 4.87), "5/6": (2.64, 4.64), "8/9": (2.54, 4.33), "9/10": (2.53, 4.30)},
}
# The ring of each label, counted from the inside, and its angle in degrees.
_RINGS = {4: "0000", 8: "00000000", 16: "1111111111110000", 32: "11111111222222221010101022222222"}
_ANGLES = {
    4: "45 -45 135 -135",
    8: "45 0 180 225 90 315 135 270",
    16: "45 -45 135 -135 15 -15 165 -165 75 -75 105 -105 45 -45 135 -135",
    32: "45 75 -45 -75 135 105 -135 -105 22.5 67.5 -45 -90 135 90 -157.5 -112.5 "
    "15 45 -15 -45 165 135 -165 -135 0 45 -22.5 -67.5 157.5 112.5 180 -135",
}


def build_points(M: int, family: str, code_rate: str) -> list[complex]:
    """Return the points. ``family`` is "apsk", or "psk", which does not depend on ``code_rate``."""
    if family == "psk" and M not in (4, 8):
        raise ValueError(f"DVB-S2 has 4psk:dvbs2 and 8psk:dvbs2, but no PSK with {M} points")
    if family == "apsk" and code_rate not in _RADII.get(M, ()):
        choices = [f"{size}apsk:{rate}" for size in ([M] if M in _RADII else _RADII) for rate in _RADII[size]]
        raise ValueError(
            "APSK requires its points, or a DVB-S2 code rate that determines the ring radii: expected one of "
            f"{', '.join(choices)}"
        )
    radii = (1, *_RADII[M][code_rate]) if family == "apsk" else (1,)
    coordinates = zip(_RINGS[M], _ANGLES[M].split(), strict=True)
    return [cmath.rect(radii[int(ring)], math.radians(float(angle))) for ring, angle in coordinates]
