"""Runs the installed command."""

import subprocess
import sys
from pathlib import Path

COMMAND = Path(sys.executable).with_name("interpolet")


def interpolet(*words, status=0, **options):
    done = subprocess.run([COMMAND, *words], capture_output=True, text=True, timeout=200, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done
