"""Means over the fading and over angles."""
