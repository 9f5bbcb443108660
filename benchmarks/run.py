"""Run the benchmarks, and print their tables in Markdown.

    ./run python benchmarks/run.py [SECTION ...]

Run it without mpirun, on a machine that is otherwise idle: it starts its own jobs.
"""

import argparse
import importlib

SECTIONS = (
    "error",
    "cells",
    "strip",
    "scaling",
    "accuracy",
    "surrogate",
    "size",
    "contact",
    "specimens",
    "adaptive",
    "large",
    "resolved",
    "spatial",
    "creases",
    "block",
    "design",
    "waves",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    chosen = parser.parse_args().sections or SECTIONS
    if unknown := set(chosen) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}: choose from {', '.join(SECTIONS)}")
    for section in chosen:
        print(f"## {section}\n", flush=True)
        importlib.import_module(f"bench_{section}").report()
