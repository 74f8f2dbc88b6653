"""The checkout's virtual environment, made on first use. Needs nothing but Python."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / ".venv"
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
OLDEST_PYTHON = (3, 11)


def prepare(extras: str = "") -> None:
    """Install the project with these extras, unless its requirements are the same as last time."""
    if sys.version_info < OLDEST_PYTHON:
        sys.exit(f"srgm-fast needs Python 3.11 or later, and this is {sys.version.split()[0]}")
    requirements = b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt"))
    digest = hashlib.sha256(requirements + bytes(ROOT)).hexdigest()[:16]
    stamp = FOLDER / f"installed-{extras}-{digest}"
    if stamp.exists() and PYTHON.exists():
        return
    print(f"Installing srgm-fast into {FOLDER}", file=sys.stderr)
    venv.create(FOLDER, with_pip=True, symlinks=os.name != "nt")
    project = f".[{extras}]" if extras else "."
    options = ["--quiet", "--disable-pip-version-check", "--constraint", "constraints.txt"]
    if run("pip", "install", *options, "--editable", project):
        sys.exit("The installation failed; pip's message is above.")
    stamp.touch()


def run(module: str, *arguments: str) -> int:
    """Run a module in the environment, from the root of the checkout."""
    return subprocess.run([PYTHON, "-m", module, *arguments], cwd=ROOT, check=False).returncode
