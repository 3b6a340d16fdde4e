"""Where downloads and other files that can be made again are kept."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    """LARGELOADS_CACHE if it is set, else the platform's user cache. It may not exist yet."""
    chosen = os.environ.get("LARGELOADS_CACHE")
    return Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("largeloads")
