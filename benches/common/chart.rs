//! A grouped horizontal bar chart, written as SVG.

use std::fmt::{self, Display, Formatter};
use std::path::Path;
use std::{fs, io};

const WIDTH: usize = 760;
const MARGIN: usize = 20;
const HEADER_HEIGHT: usize = 62;
const ROW_HEIGHT: usize = 20;
const BAR_HEIGHT: usize = 15;
const GROUP_GAP: usize = 12;
/// Room to the right of the longest bar for its value.
const VALUE_WIDTH: usize = 64;
/// SVG cannot measure text, so this is a generous mean for a 12 px sans-serif font.
const CHAR_WIDTH: usize = 8;

/// Groups of bars on one linear scale that starts at zero.
pub(crate) struct Chart {
    pub(crate) title: String,
    /// The unit, and whether longer or shorter is better.
    pub(crate) subtitle: String,
    /// Digits after the point in each bar's value.
    pub(crate) decimals: usize,
    pub(crate) groups: Vec<Group>,
}

/// Bars to be compared with each other.
pub(crate) struct Group {
    pub(crate) label: String,
    /// Each cache's name, which picks its colour, and its value.
    pub(crate) bars: Vec<(String, f64)>,
}

impl Chart {
    /// Writes the chart to `path`, creating its directory if need be.
    pub(crate) fn save(&self, path: &Path) -> io::Result<()> {
        if let Some(directory) = path.parent() {
            fs::create_dir_all(directory)?;
        }
        fs::write(path, self.to_string())
    }

    fn bars(&self) -> impl Iterator<Item = &(String, f64)> {
        self.groups.iter().flat_map(|group| &group.bars)
    }

    fn write_header(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let height = HEADER_HEIGHT
            + self.groups.len() * (ROW_HEIGHT + GROUP_GAP)
            + self.bars().count() * ROW_HEIGHT;
        let (title, subtitle) = (escape(&self.title), escape(&self.subtitle));
        // The white rectangle keeps dark text readable on a dark page.
        writeln!(
            f,
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#1f2328">
<title>{title}</title>
<rect width="{WIDTH}" height="{height}" rx="6" fill="#ffffff"/>
<text x="{MARGIN}" y="30" font-size="17" font-weight="bold">{title}</text>
<text x="{MARGIN}" y="49" fill="#59636e">{subtitle}</text>"##
        )
    }
}

impl Display for Chart {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let longest_name = self.bars().map(|(name, _)| name.chars().count()).max();
        let axis = MARGIN + (longest_name.unwrap_or(0) + 1) * CHAR_WIDTH;
        let room = WIDTH.saturating_sub(axis + VALUE_WIDTH + MARGIN) as f64;
        let largest = self
            .bars()
            .fold(f64::MIN_POSITIVE, |largest, bar| largest.max(bar.1));

        self.write_header(f)?;
        let mut top = HEADER_HEIGHT;
        for group in &self.groups {
            writeln!(
                f,
                r#"<text x="{MARGIN}" y="{}" font-size="13" font-weight="bold">{}</text>"#,
                top + 12,
                escape(&group.label),
            )?;
            top += ROW_HEIGHT;
            for (name, value) in &group.bars {
                let length = (value / largest * room).max(1.0);
                writeln!(
                    f,
                    r#"<text x="{name_end}" y="{baseline}" text-anchor="end">{label}</text><rect x="{axis}" y="{top}" width="{length:.1}" height="{BAR_HEIGHT}" fill="{fill}"/><text x="{value_start:.1}" y="{baseline}">{value:.decimals$}</text>"#,
                    name_end = axis - 6,
                    baseline = top + 12,
                    label = escape(name),
                    fill = colour(name),
                    value_start = axis as f64 + length + 6.0,
                    decimals = self.decimals,
                )?;
                top += ROW_HEIGHT;
            }
            top += GROUP_GAP;
        }
        writeln!(f, "</svg>")
    }
}

/// A cache has the same colour in every chart, and so do its variants ("cortado, read-through").
/// Baselines and bounds are grey. The colours are Okabe and Ito's, for colour-blind readers.
fn colour(name: &str) -> &'static str {
    const COLOURS: [(&str, &str); 5] = [
        ("cortado", "#d55e00"),
        ("moka", "#0072b2"),
        ("quick_cache", "#009e73"),
        ("foyer", "#cc79a7"),
        ("caffeine", "#56b4e9"),
    ];
    let name = name.to_lowercase();
    COLOURS
        .iter()
        .find(|(cache, _)| name.starts_with(cache))
        .map_or("#9aa3ad", |(_, colour)| colour)
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}
