//! A bar chart of two series, as SVG.

use std::fmt;

const WIDTH: f64 = 720.0;
const LABEL_WIDTH: f64 = 190.0;
const LONGEST_BAR: f64 = 460.0;
const TOP: f64 = 64.0;
const ROW_HEIGHT: f64 = 36.0;
const BAR_HEIGHT: f64 = 13.0;
const COLOURS: [&str; 2] = ["#1f6fb5", "#e08a1e"];

/// Its texts go into the SVG as they are.
pub(super) struct Bars {
    pub(super) title: String,
    pub(super) series: [&'static str; 2],
    pub(super) decimals: usize,
    pub(super) rows: Vec<(String, [Option<f64>; 2])>,
}

fn bar(f: &mut fmt::Formatter<'_>, (x, y): (f64, f64), length: f64, colour: &str, text: &str) -> fmt::Result {
    writeln!(f, r#"<rect x="{x}" y="{y}" width="{length:.1}" height="{BAR_HEIGHT}" fill="{colour}"/>"#)?;
    writeln!(f, r#"<text x="{:.1}" y="{}">{text}</text>"#, x + length + 5.0, y + BAR_HEIGHT - 2.0)
}

impl fmt::Display for Bars {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { title, series, decimals, rows } = self;
        let height = TOP + ROW_HEIGHT * rows.len() as f64;
        let largest = rows.iter().flat_map(|(_, values)| values).flatten().fold(f64::MIN_POSITIVE, |a, b| a.max(*b));
        write!(f, r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" width="{WIDTH}" "#)?;
        writeln!(f, r#"font-family="sans-serif" font-size="12" role="img"><title>{title}</title>"#)?;
        writeln!(f, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
        writeln!(f, r#"<text x="12" y="24" font-size="15" font-weight="bold">{title}</text>"#)?;
        for (nth, (name, colour)) in series.iter().zip(COLOURS).enumerate() {
            bar(f, (LABEL_WIDTH + 160.0 * nth as f64, 36.0), BAR_HEIGHT, colour, name)?;
        }
        for (row, (label, values)) in rows.iter().enumerate() {
            let y = TOP + ROW_HEIGHT * row as f64;
            writeln!(f, r#"<text x="{}" y="{}" text-anchor="end">{label}</text>"#, LABEL_WIDTH - 8.0, y + 18.0)?;
            for (nth, (value, colour)) in values.iter().zip(COLOURS).enumerate() {
                let text = value.map_or("no figure".into(), |value| format!("{value:.decimals$}"));
                let corner = (LABEL_WIDTH, y + (BAR_HEIGHT + 1.0) * nth as f64);
                bar(f, corner, value.unwrap_or(0.0) / largest * LONGEST_BAR, colour, &text)?;
            }
        }
        writeln!(f, "</svg>")
    }
}
