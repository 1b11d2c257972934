"""An environment of its own for a peer that cannot be installed beside streamreg."""

import hashlib
import subprocess
import venv
from pathlib import Path

CACHE = Path(__file__).parents[1] / ".cache"


def python_for(peer: Path) -> Path:
    """An interpreter that has the `requirements.txt` of the folder `peer`. It is built once."""
    pins = peer / "requirements.txt"
    home = CACHE / f"{peer.name}-{hashlib.sha256(pins.read_bytes()).hexdigest()[:12]}"
    python, ready = home / "bin" / "python", home / "ready"
    if not ready.exists():
        venv.create(home, clear=True, symlinks=True, with_pip=True)
        if subprocess.run([python, "-m", "pip", "install", "-q", "-r", pins]).returncode:
            raise RuntimeError(f"{peer.name} could not be installed; {pins} says what it needs")
        ready.touch()
    return python
