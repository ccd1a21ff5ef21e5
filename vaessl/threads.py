"""How the threads of a process of our own share the cores with other programs."""

import os


def thread_variables() -> dict[str, str]:
    """They count only if they are set before NumPy and torch load. The user's own are kept."""
    # NumPy's products are too small here to share out.
    ours = {"OPENBLAS_NUM_THREADS": "1"}
    # One of torch's threads that waits for its partner spins, by default for milliseconds. On a
    # busy machine it takes the core that the partner needs.
    if "OMP_WAIT_POLICY" not in os.environ:
        ours |= {"GOMP_SPINCOUNT": "1000", "KMP_BLOCKTIME": "0"}
    return {name: os.environ.get(name, value) for name, value in ours.items()}
