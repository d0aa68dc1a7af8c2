"""``check``, which compares a user's formula or curve with the theory."""
