"""Where vaessl keeps what it can make again."""

import os
from pathlib import Path


def users_cache() -> Path:
    """Code is kept here, and never in a cache that a group may share."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(home).absolute() / "vaessl"
