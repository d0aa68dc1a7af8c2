"""``derive``, its reports, and ``export``."""

from symber.utils.pickling import accept_old_names

accept_old_names(__name__)
