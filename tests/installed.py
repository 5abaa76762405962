"""Install episteer outside the checkout, and write a report there: installed.py [wheel|git] [PYTHON]."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# No UTF-8, no display, and nowhere to keep settings.
BARE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0", "PYTHONDONTWRITEBYTECODE": "1", "DISPLAY": ""}
BARE |= dict.fromkeys(("HOME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME"), os.devnull)


def run(*command, **options):
    subprocess.run(list(map(str, command)), check=True, **options)


def main(route="wheel", python=sys.executable):
    with tempfile.TemporaryDirectory() as name:
        folder, pip = Path(name), [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
        programs = folder / "env" / ("Scripts" if sys.platform == "win32" else "bin")
        run(python, "-m", "venv", "--without-pip", folder / "env")
        if route == "wheel":
            run(*pip, "wheel", "--no-deps", "--wheel-dir", folder, ROOT)
        source = next(folder.glob("*.whl")) if route == "wheel" else f"git+{ROOT.as_uri()}"
        run(*pip, "--python", folder / "env", "install", "--no-compile", source)
        installed = set((folder / "env").rglob("*"))
        for command in ("report sir-quarantine", "new", "new boarding-school", "schema"):
            run(programs / "episteer", *command.split(), cwd=folder, env=os.environ | BARE, stdout=subprocess.DEVNULL)
        assert "J = 99.110257, verified" in (folder / "sir-quarantine-report.html").read_text(encoding="utf-8")
        assert (folder / "boarding-school.csv").is_file()
        assert set((folder / "env").rglob("*")) == installed
    print(f"Installed from {route}, episteer writes its report.")


if __name__ == "__main__":
    main(*sys.argv[1:])
