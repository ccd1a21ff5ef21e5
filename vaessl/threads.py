"""How the threads of a process of our own share the cores with other programs."""

import os

# A thread that waits for its partner spins, by default for milliseconds. On a busy machine it
# takes the core that the partner needs. These spin for microseconds, which costs nothing when idle.
_BRIEF_WAITS = {"GOMP_SPINCOUNT": "1000", "KMP_BLOCKTIME": "0", "OPENBLAS_THREAD_TIMEOUT": "12"}


def brief_waits() -> dict[str, str]:
    """Environment variables, which count only if they are set before NumPy and torch load."""
    if "OMP_WAIT_POLICY" in os.environ:
        return {}
    return {name: os.environ.get(name, value) for name, value in _BRIEF_WAITS.items()}
