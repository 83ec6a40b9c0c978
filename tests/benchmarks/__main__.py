"""Run the benchmarks and print one table: python -m tests.benchmarks [TOPIC ...]."""

import importlib
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).parent


def main(topics):
    if len(topics) == 1:
        for task, figure, target, met in importlib.import_module(
            f"tests.benchmarks.{topics[0]}"
        ).rows():
            verdict = "" if not target else "met" if met else "**missed**"
            print(f"| {task} | {figure} | {target} | {verdict} |", flush=True)
        return
    with_rows = (p for p in HERE.glob("[a-z]*.py") if "\ndef rows(" in p.read_text("utf-8"))
    for topic in topics or sorted(path.stem for path in with_rows):
        print(f"\n### {topic}\n\n| Task | Measured | Target | |\n|---|---|---|---|", flush=True)
        # A process for each, so that none is helped by another's caches.
        subprocess.run([sys.executable, "-m", "tests.benchmarks", topic], check=True)


if __name__ == "__main__":
    main(sys.argv[1:])
