"""Whole commands beside an earlier release: commands.py RELEASED_EPISTEER [ROUNDS].

Each round runs the release, then this episteer with an empty store of compiled code, and then again with what that run
stored. All get every core. The medians count, and each run must print the expected figure.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from tables import ENVIRONMENT, heading, row, shown

# The release finds a slightly worse optimum of seirc-influenza, near 17.708.
COMMANDS = {
    "report sir-quarantine": "J = 99.1102",
    "report sivr-covid": "1.97585",
    "analyze sir-quarantine": "R0 = 0.675862",
    "check sir-quarantine": "No compartment can go negative",
    "optimize sir-quarantine": "J = 99.1102",
    "optimize seirc-influenza": ", verified.",
}


def timed(program, command, store):
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "env": ENVIRONMENT | {"EPISTEER_CACHE": store}, "capture_output": True, "text": True}
        started = time.perf_counter()
        printed = subprocess.run([program, *command.split()], check=True, **options).stdout
        seconds = time.perf_counter() - started
        printed += "".join(page.read_text("utf-8") for page in Path(folder).glob("*.html"))
    assert COMMANDS.get(command, "") in printed, f"{program} {command} does not give {COMMANDS[command]}"
    return seconds


def main(released, rounds=5):
    released, ours = Path(released).absolute(), Path(sys.executable).with_name("episteer")
    for program in (released, ours):
        # Python compiles each module on its first use.
        timed(program, "report boarding-school", "off")
    heading("Command", "Release", "First time", "Speed-up", "With its code stored", "Speed-up")
    for command in COMMANDS:
        times = []
        for _ in range(1 if "seirc" in command else int(rounds)):
            with tempfile.TemporaryDirectory() as store:
                times.append([timed(program, command, store) for program in (released, ours, ours)])
        theirs, *own = map(median, zip(*times, strict=True))
        row(f"`{command}`", shown(theirs), *(cell for each in own for cell in (shown(each), f"{theirs / each:.2g}×")))


if __name__ == "__main__":
    main(*sys.argv[1:])
