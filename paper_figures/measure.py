"""Run the demos in full and keep their tables in paper_figures/data: ``measure.py [--jobs N] [DEMO ...]``."""

import argparse
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

HERE = Path(__file__).parent
DEMOS = {path.stem: path for path in sorted(HERE.parent.glob("demos/*/*.py"))}


def run(name: str) -> bool:
    """Run one demo, print its verdicts, and return whether its claims hold."""
    start = time.monotonic()
    result = subprocess.run([sys.executable, DEMOS[name], "--save", HERE / "data"], capture_output=True, text=True)
    verdicts = [line for line in result.stdout.splitlines() if line.startswith(("HOLDS", "FAILS", "CAUGHT", "MISSED"))]
    print(f"{name} ({time.monotonic() - start:.0f} s)", *verdicts or [result.stderr], sep="\n  ", flush=True)
    return result.returncode == 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("names", nargs="*", default=list(DEMOS))
    options = parser.parse_args()
    with ThreadPoolExecutor(options.jobs) as pool:
        sys.exit(int(not all(list(pool.map(run, options.names)))))
