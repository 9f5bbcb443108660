"""Run the benchmarks, and print their tables in Markdown.

    ./run python benchmarks/run.py [--manual] [SECTION ...]

Run it without mpirun, on a machine that is otherwise idle: it starts its own jobs.
"""

import argparse
import importlib
import sys
import time
import traceback
from pathlib import Path

import harness
import manual

SECTIONS = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)


def measure(section, into_manual):
    harness.TABLES.clear()
    harness.PICTURES.clear()
    try:
        importlib.import_module(f"bench_{section}").report()
    finally:
        # What a section measured before it failed is still true.
        if into_manual:
            for name, text in harness.TABLES.items():
                manual.put_table(name, text)
            for name, source in harness.PICTURES.items():
                manual.put_picture(name, source)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument(
        "--manual", action="store_true", help="write the tables and pictures into docs/"
    )
    options = parser.parse_args(arguments)
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}: choose from {', '.join(SECTIONS)}")
    failed, first = [], time.perf_counter()
    for section in options.sections or SECTIONS:
        print(f"## {section}\n", flush=True)
        start = time.perf_counter()
        try:
            measure(section, options.manual)
        except Exception:
            traceback.print_exc()
            failed.append(section)
        print(f"That took {time.perf_counter() - start:.0f} s.\n", flush=True)
    print(f"In all, that took {(time.perf_counter() - first) / 60:.1f} minutes.")
    if failed:
        print(f"These sections failed: {' '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
