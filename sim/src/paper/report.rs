//! The results as tables and plots.

use std::fmt;

use super::plot::Bars;
use super::{Case, Experiment, Report};

/// The paper's bound for any number of rivals up to 100.
const PUBLISHED_CONVERGENCE_ROUND: f64 = 5.0;

impl Case {
    fn name(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Bad => "bad",
        }
    }
}

impl Experiment {
    fn interval_s(&self) -> f64 {
        self.interval_ms as f64 / 1000.0
    }

    /// None if nothing was accepted.
    fn measured(&self, figure: f64) -> Option<f64> {
        (self.ours.accepted_blocks > 0).then_some(figure / 1000.0)
    }

    fn acceptance_s(&self) -> Option<f64> {
        self.measured(self.ours.first_acceptance_ms.mean)
    }

    fn kilobytes(&self) -> Option<f64> {
        self.measured(self.ours.bytes_per_node_per_block)
    }
}

fn cell(figure: Option<f64>, decimals: usize) -> String {
    figure.map_or("–".into(), |figure| format!("{figure:.decimals$}"))
}

/// Writes a Markdown table whose columns line up in a terminal too.
fn table<const N: usize>(f: &mut fmt::Formatter<'_>, head: [&str; N], rows: &[[String; N]]) -> fmt::Result {
    let head = head.map(String::from);
    let width = |column: usize| rows.iter().chain([&head]).map(|row| row[column].chars().count()).max().unwrap_or(0);
    let rule = std::array::from_fn(|column| format!("{}:", "-".repeat(width(column) - 1)));
    for row in [&head, &rule].into_iter().chain(rows) {
        row.iter().enumerate().try_for_each(|(column, text)| write!(f, "| {text:>0$} ", width(column)))?;
        writeln!(f, "|")?;
    }
    Ok(())
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = Vec::from_iter(self.experiments.iter().map(|row| {
            let in_rounds = || row.paper.rounds.map_or("–".into(), |rounds| format!("{rounds} rounds"));
            [
                row.case.name().into(),
                row.interval_s().to_string(),
                row.leaders.to_string(),
                cell(row.acceptance_s(), 2),
                cell(row.measured(row.ours.acceptance_ms.mean), 2),
                row.paper.acceptance_s.map_or_else(in_rounds, |seconds| format!("{seconds:.2}")),
                cell(row.kilobytes(), 0),
                cell(row.paper.kilobytes, 0),
                cell(row.ours.inclusion_rate, 3),
                cell(Some(row.paper.inclusion_rate), 3),
            ]
        }));
        let head =
            ["case", "slot, s", "leaders", "first, s", "all, s", "paper, s", "KB", "paper, KB", "included", "paper"];
        table(f, head, &rows)?;
        writeln!(f)?;
        let rows = Vec::from_iter(self.convergence.iter().map(|row| {
            let paper = format!("≤ {PUBLISHED_CONVERGENCE_ROUND}");
            [row.rivals.to_string(), format!("{:.1}", row.mean_round), row.latest_round.to_string(), paper]
        }));
        table(f, ["rival blocks", "mean round", "latest round", "paper"], &rows)
    }
}

impl Report {
    /// The file name and the SVG of each plot.
    pub fn plots(&self) -> [(&'static str, String); 3] {
        let experiments = |figures: fn(&Experiment) -> [Option<f64>; 2]| {
            let label = |row: &Experiment| {
                let leaders = if row.leaders == 1 { "1 leader".into() } else { format!("{} leaders", row.leaders) };
                format!("{} case, {} s, {leaders}", row.case.name(), row.interval_s())
            };
            self.experiments.iter().map(|row| (label(row), figures(row))).collect()
        };
        let convergence = self.convergence.iter().map(|row| {
            (format!("{} rival blocks", row.rivals), [Some(row.mean_round), Some(PUBLISHED_CONVERGENCE_ROUND)])
        });
        let plot = |title: &str, paper, decimals, rows| {
            let title = format!("{title}, N = {}", self.setup.validators);
            Bars { title, series: ["Runoff, simulated", paper], decimals, rows }.to_string()
        };
        let (times, data) = (
            experiments(|row| [row.acceptance_s(), row.paper.acceptance_s]),
            experiments(|row| [row.kilobytes(), row.paper.kilobytes]),
        );
        [
            ("acceptance.svg", plot("Seconds from proposal to first acceptance", "the paper", 2, times)),
            ("data.svg", plot("Kilobytes a node a block", "the paper", 0, data)),
            ("convergence.svg", plot("Round in which all votes agree", "the paper's bound", 1, convergence.collect())),
        ]
    }
}
