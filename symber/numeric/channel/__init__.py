"""Error rates under fading and receiver impairments."""
