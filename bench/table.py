"""The table of targets: the runs behind each row, and how the row reads."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from plot import Point
from runs import Programs, Report, Results, share_of_bound

CURVE_PERCENTS = [25, 50, 75, 90]
CURVE_SECONDS = 8
FAULT_SECONDS = 20
# What stands in for a highest rate that has not been measured.
FALLBACK_RATE = 1000


@dataclass
class Survey:
    programs: Programs
    results: Results
    start_rate: int | None
    simplex_start_rate: int | None
    many_accounts: int

    def runoff(self, name: str, *flags: object, most_seconds: int | None = None) -> None:
        self.results.measure(name, partial(self.programs.runoff, *flags, most_seconds=most_seconds))

    def simplex(self, name: str, *flags: object, most_seconds: int | None = None) -> None:
        self.results.measure(f"simplex {name}", partial(self.programs.simplex, *flags, most_seconds=most_seconds))

    def rate_of(self, name: str, percent: int = 100) -> int:
        report = self.results.reports.get(name)
        rate: int = report["offered_tps"] if report else self.programs.fixed_rate or self.start_rate or FALLBACK_RATE
        return max(1, rate * percent // 100)

    def throughput(self) -> None:
        self.runoff("throughput", *self.programs.highest_rate(self.start_rate))
        self.simplex("throughput", *self.programs.highest_rate(self.simplex_start_rate))

    # In these two a Simplex block comes four times a slot, so that each validator's transactions wait for one slot at most.
    def latency(self) -> None:
        self.runoff("latency", "--rate", 1000)
        self.simplex("latency", "--rate", 1000, "--block-ms", 25)

    def short_slots(self) -> None:
        self.runoff("short-slots", "--rate", 100, "--slot-ms", 20)
        self.simplex("short-slots", "--rate", 100, "--block-ms", 5)

    def delay(self) -> None:
        self.runoff("delay", "--rate", 100, "--delay-ms", 50, "--slot-ms", 200)
        self.simplex("delay", "--rate", 100, "--delay-ms", 50, "--block-ms", 200)

    def down(self) -> None:
        self.runoff("down", "--down", 1, *self.programs.highest_rate(self.rate_of("throughput")))

    def accounts(self) -> None:
        self.runoff(
            "accounts", "--accounts", self.many_accounts, *self.programs.highest_rate(self.rate_of("throughput", 70))
        )

    def sixteen(self) -> None:
        self.runoff("sixteen", "--validators", 16, "--rate", 100)

    def restart(self) -> None:
        flags = ["--accounts", self.many_accounts, "--restart", "--rate", self.rate_of("accounts", 50)]
        self.runoff("restart", *flags, most_seconds=FAULT_SECONDS)

    def overload(self) -> None:
        self.runoff("overload", "--overload", "--rate", self.rate_of("throughput"), most_seconds=FAULT_SECONDS)

    def curve(self) -> None:
        for percent in CURVE_PERCENTS:
            name = f"curve {percent}"
            self.runoff(name, "--rate", self.rate_of("throughput", percent), most_seconds=CURVE_SECONDS)
            self.simplex(name, "--rate", self.rate_of("simplex throughput", percent), most_seconds=CURVE_SECONDS)


# In the order in which they run, as some start from the rates that others found.
ROWS: dict[str, Callable[[Survey], None]] = {
    "throughput": Survey.throughput,
    "overload": Survey.overload,
    "down": Survey.down,
    "accounts": Survey.accounts,
    "restart": Survey.restart,
    "latency": Survey.latency,
    "short-slots": Survey.short_slots,
    "delay": Survey.delay,
    "sixteen": Survey.sixteen,
    "curve": Survey.curve,
}


def caveat(report: Report) -> str:
    return "" if report["sustained"] else " (not sustained)"


def rate(report: Report) -> str:
    return f"{report['finalized_tps']:,.0f}{caveat(report)}"


def percentiles(report: Report, field: str = "latency_ms") -> str:
    times = report[field]
    return f"p50 {times['p50']:,.0f} ms, p99 {times['p99']:,.0f} ms{caveat(report)}" if times else "nothing was final"


def proposal_to_final(report: Report) -> str:
    return percentiles(report, "proposal_to_final_ms")


def throughput(report: Report) -> str:
    return f"{rate(report)}: {share_of_bound(report):.0%} of a bound of {report['signature_bound_tps']:,.0f}"


def cpu(report: Report) -> str:
    micros = report["cpu_us_per_transfer"]
    return f"{micros['node']:.0f} µs a node, {micros['bench']:.1f} µs in the client" if micros else "unknown"


def memory(report: Report) -> str:
    return f"{report['peak_rss_mb_per_node']:,.0f} MB" if report["peak_rss_mb_per_node"] else "unknown"


def restart(report: Report) -> str:
    return f"voting after {report['restart_to_vote_s']} s, under {report['offered_tps']:,} a second"


def overload(report: Report) -> str:
    during, recovery = report["overload"], report["overload"]["recovery_s"]
    parts = [f"{during['finalized_tps'] / during['capacity_tps']:.0%} of the full rate"]
    parts += [f"{refusals['count']:,} refused with error {code}" for code, refusals in report["refusals"].items()]
    parts += [f"{report[field]:,} {field}" for field in ["dropped", "unsent"] if report[field]]
    return "; ".join([*parts, "latency stayed high" if recovery is None else f"normal latency after {recovery} s"])


def markdown(results: Results) -> str:
    reports = results.reports
    lines = ["| measure | Runoff | Simplex | target |", "| --- | --- | --- | --- |"]

    def row(measure: str, name: str, cell: Callable[[Report], str], target: str) -> None:
        cells = [cell(reports[key]) if key in reports else "" for key in [name, f"simplex {name}"]]
        if any(cells):
            lines.append(f"| {measure} | {' | '.join(cells)} | {target} |")

    def over_simplex(name: str, figure: Callable[[Report], float | None], target: str) -> None:
        ours, theirs = (figure(reports[key]) if key in reports else None for key in [name, f"simplex {name}"])
        if ours and theirs:
            lines.append(f"| the same, over Simplex | {ours / theirs:.2f} | | {target} |")

    def of_full_rate(report: Report) -> str:
        full = reports.get("throughput", {}).get("finalized_tps")
        return rate(report) + (f": {report['finalized_tps'] / full:.0%} of the full rate" if full else "")

    def many(name: str) -> str:
        return f"{reports.get(name, {}).get('accounts', 0):,} accounts"

    row("final transfers a second, p99 under 1 s", "throughput", throughput, "50% of the bound or more; aim 75%")
    over_simplex("throughput", lambda report: report["finalized_tps"], "aim 1.25")
    row("submitted to final at that rate", "throughput", percentiles, "")
    row("CPU a transfer at that rate", "throughput", cpu, "")
    row("submitted to final at 1,000 a second", "latency", percentiles, "p50 80 ms, p99 200 ms or less")
    row("the same at 100 a second with 20 ms slots", "short-slots", percentiles, "p50 30 ms or less")
    row("proposal to final with 50 ms one way and 200 ms slots", "delay", proposal_to_final, "p50 170 ms or less")
    over_simplex("delay", lambda report: (report["proposal_to_final_ms"] or {}).get("p50"), "1.10 or less")
    row("one validator down", "down", of_full_rate, "70% or more")
    row(many("accounts"), "accounts", of_full_rate, "70% or more")
    row("peak memory a node", "throughput", memory, "200 MB or less")
    row(f"the same at {many('accounts')}", "accounts", memory, "600 MB or less")
    row("16 validators at 100 a second", "sixteen", percentiles, "p50 250 ms or less")
    row(f"restart after `kill -9` at {many('restart')}", "restart", restart, "5 s or less")
    row("three times the full rate offered", "overload", overload, "80% or more; normal within 10 s")
    return "\n".join(lines) + "\n"


def curves(results: Results) -> dict[str, list[Point]]:
    def points(prefix: str) -> list[Point]:
        names = [*(f"curve {percent}" for percent in CURVE_PERCENTS), "throughput"]
        found = (results.reports.get(prefix + name) for name in names)
        return sorted(Point(run["offered_tps"], **run["latency_ms"]) for run in found if run and run["latency_ms"])

    return {"Runoff": points(""), "Simplex, which executes nothing": points("simplex ")}
