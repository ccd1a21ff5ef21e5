"""Write a WAV file to standard output at its own pace, as a recorder would.

python examples/replay.py take.wav | vaessl listen pretrained - --array A --view 8000
"""

import signal
import sys
import time
from pathlib import Path

import soundfile

STEP_S = 0.02

if __name__ == "__main__":
    for name in {"SIGINT", "SIGPIPE"} & vars(signal).keys():  # Both end it without a traceback.
        signal.signal(getattr(signal, name), signal.SIG_DFL)
    content, steps = Path(sys.argv[1]).read_bytes(), soundfile.info(sys.argv[1]).duration / STEP_S
    size, started = round(len(content) / steps), time.monotonic()
    for step, first in enumerate(range(0, len(content), size)):
        time.sleep(max(started + step * STEP_S - time.monotonic(), 0))
        sys.stdout.buffer.write(content[first : first + size])
        sys.stdout.buffer.flush()
