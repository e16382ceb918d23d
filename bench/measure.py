#!/usr/bin/env python3
"""Measures Runoff beside Commonware's Simplex. docs/performance.md has the method."""

import argparse
import statistics
import sys
from pathlib import Path

import plot
import table
from runs import Programs, Results, RunFailed, share_of_bound

ROOT = Path(__file__).resolve().parent.parent


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("it must be at least 1")
    return int(text)


def parse_arguments() -> argparse.Namespace:
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument("--runoff", type=Path, default=ROOT / "target/release/runoff", help="a release build")
    common.add_argument(
        "--simplex", type=Path, default=ROOT / "bench/simplex/target/release/simplex-bench", help="likewise"
    )
    common.add_argument("--seconds", type=positive, default=60, help="how long to hold each rate (60)")
    common.add_argument("--start-rate", type=positive, help="where Runoff's first search starts")
    common.add_argument("--simplex-start-rate", type=positive, help="where Simplex's first search starts")
    common.add_argument("--rate", type=positive, help="hold this rate in place of every search")

    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    compare = commands.add_parser("compare", parents=[common], help="the highest rate of each in turn, and the ratios")
    compare.add_argument("--rounds", type=positive, default=3, help="how often to run each (3)")
    rows = commands.add_parser(
        "table", parents=[common], help="every target's figure, and a plot of latency against load"
    )
    rows.add_argument(
        "--out", type=Path, default=ROOT / "target/bench", help="for results.json, table.md and latency.svg"
    )
    rows.add_argument(
        "--rows",
        nargs="*",
        choices=table.ROWS,
        default=list(table.ROWS),
        metavar="ROW",
        help=f"measure only these, and keep the saved results of the rest: {', '.join(table.ROWS)}",
    )
    rows.add_argument("--many-accounts", type=positive, default=1_000_000, help="the size of the large state (1000000)")

    arguments = parser.parse_args()
    for program in (arguments.runoff, arguments.simplex):
        if not program.is_file():
            parser.error(f"{program} is not there: build it with cargo build --release, or name another")
    return arguments


def compare(programs: Programs, arguments: argparse.Namespace) -> bool:
    start, simplex_start, ratios, all_sustained = arguments.start_rate, arguments.simplex_start_rate, [], True
    for round_number in range(1, arguments.rounds + 1):
        ours, theirs = (
            programs.runoff(*programs.highest_rate(start)),
            programs.simplex(*programs.highest_rate(simplex_start)),
        )
        start, simplex_start = ours["offered_tps"], theirs["offered_tps"]
        ratios.append(ours["finalized_tps"] / theirs["finalized_tps"])
        all_sustained &= ours["sustained"] and theirs["sustained"]
        figures = (
            f"{name} {table.rate(run)} a second, {share_of_bound(run):.0%} of the bound"
            for name, run in [("Runoff", ours), ("Simplex", theirs)]
        )
        print(f"Round {round_number}: {'; '.join(figures)}; ratio {ratios[-1]:.2f}", flush=True)
    print(f"Runoff over Simplex: median {statistics.median(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}")
    return all_sustained


def tabulate(programs: Programs, arguments: argparse.Namespace) -> bool:
    def write_out(results: Results) -> None:
        (arguments.out / "table.md").write_text(table.markdown(results))
        (arguments.out / "latency.svg").write_text(plot.svg(table.curves(results)))

    results = Results(arguments.out / "results.json", write_out)
    survey = table.Survey(
        programs, results, arguments.start_rate, arguments.simplex_start_rate, arguments.many_accounts
    )
    for name, measure in table.ROWS.items():
        if name in arguments.rows:
            measure(survey)
    write_out(results)
    print(table.markdown(results), end="")
    for failure in results.failures:
        print(f"error: {failure}", file=sys.stderr)
    return not results.failures


def main() -> int:
    arguments = parse_arguments()
    programs = Programs(arguments.runoff.resolve(), arguments.simplex.resolve(), arguments.seconds, arguments.rate)
    try:
        return 0 if {"compare": compare, "table": tabulate}[arguments.command](programs, arguments) else 1
    except RunFailed as failure:
        print(f"error: {failure}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
