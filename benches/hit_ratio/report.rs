//! The results, as a Markdown table and a chart.

use std::fmt::{self, Display, Formatter};

use crate::chart::{Chart, Group};
use crate::contenders::Contender;
use crate::traces::Cell;

/// Every row has the same columns.
#[derive(Default)]
pub(crate) struct Report {
    columns: Vec<Column>,
    rows: Vec<Row>,
}

struct Column {
    name: String,
    recorded: bool,
}

struct Row {
    trace: String,
    capacity: usize,
    ratios: Vec<f64>,
    /// `None` if no peer was run or recorded.
    best_peer: Option<f64>,
}

fn is_peer(name: &str) -> bool {
    use Contender::{Cortado, Optimal, ReadThrough};
    !matches!(
        Contender::from_id(name),
        Some(Cortado | ReadThrough | Optimal)
    )
}

fn best_peer<'a>(ratios: impl Iterator<Item = (&'a str, f64)>) -> Option<f64> {
    ratios
        .filter(|(name, _)| is_peer(name))
        .map(|(_, ratio)| ratio)
        .reduce(f64::max)
}

impl Report {
    /// A recorded figure is shown only for a cache that was not run. The best peer is taken from the
    /// recorded figures if there are any, so that it does not depend on which caches were run.
    pub(crate) fn add(&mut self, trace: &str, cell: &Cell, measured: Vec<(Contender, f64)>) {
        let live = measured
            .iter()
            .map(|&(contender, ratio)| (contender.id(), ratio));
        let recorded = cell
            .recorded
            .iter()
            .map(|(name, ratio)| (name.as_str(), *ratio));
        let best_peer = best_peer(recorded.clone()).or(best_peer(live.clone()));

        let was_run = |name: &str| live.clone().any(|(id, _)| id == name);
        let mut shown: Vec<_> = live
            .clone()
            .chain(recorded.filter(|(name, _)| !was_run(name)))
            .collect();
        shown.sort_by_key(|&(name, _)| name == Contender::Optimal.id());

        let column = |&(name, _): &(&str, f64)| Column {
            name: name.to_owned(),
            recorded: !was_run(name),
        };
        self.columns = shown.iter().map(column).collect();
        self.rows.push(Row {
            trace: trace.to_owned(),
            capacity: cell.capacity,
            ratios: shown.iter().map(|&(_, ratio)| ratio).collect(),
            best_peer,
        });
    }

    fn mean(&self, column: usize) -> f64 {
        self.rows.iter().map(|row| row.ratios[column]).sum::<f64>() / self.rows.len() as f64
    }

    /// The column's lowest result relative to the best peer, and where it is.
    fn worst_gap(&self, column: usize) -> Option<(f64, &Row)> {
        let gaps = self
            .rows
            .iter()
            .filter_map(|row| Some((row.ratios[column] - row.best_peer?, row)));
        gaps.min_by(|a, b| a.0.total_cmp(&b.0))
    }

    pub(crate) fn chart(&self) -> Chart {
        let mut order: Vec<_> = (0..self.columns.len()).collect();
        order.sort_by(|&a, &b| self.mean(b).total_cmp(&self.mean(a)));
        let name = |column: usize| self.columns[column].name.clone();

        let means = order
            .iter()
            .map(|&column| (name(column), self.mean(column)));
        let mut shortfalls: Vec<_> = order
            .iter()
            .filter(|&&column| name(column) != Contender::Optimal.id())
            .filter_map(|&column| Some((name(column), (-self.worst_gap(column)?.0).max(0.0).abs())))
            .collect();
        shortfalls.sort_by(|a, b| a.1.total_cmp(&b.1));

        let mut groups = vec![
            Group {
                label: "Mean hit ratio (longer is better)".into(),
                bars: means.collect(),
            },
            Group {
                label: "Worst cell, in points under the best peer (shorter is better)".into(),
                bars: shortfalls,
            },
        ];
        groups.retain(|group| !group.bars.is_empty());
        Chart {
            title: "Hit ratio".into(),
            subtitle: format!(
                "Percent, over {} cells of one trace and one capacity each",
                self.rows.len()
            ),
            decimals: 1,
            groups,
        }
    }

    fn table(&self) -> Vec<Vec<String>> {
        let line = |trace: &str, capacity: &str, figure: &dyn Fn(usize) -> String| {
            let figures = (0..self.columns.len()).map(figure);
            [trace.to_owned(), capacity.to_owned()]
                .into_iter()
                .chain(figures)
                .collect()
        };
        let mut table = vec![line("trace", "capacity", &|column| {
            let Column { name, recorded } = &self.columns[column];
            format!("{name}{}", if *recorded { "†" } else { "" })
        })];
        for row in &self.rows {
            table.push(line(&row.trace, &row.capacity.to_string(), &|column| {
                format!("{:.2}", row.ratios[column])
            }));
        }
        table.push(line("mean", "", &|column| {
            format!("{:.2}", self.mean(column))
        }));
        if self.worst_gap(0).is_some() {
            table.push(line("worst gap", "", &|column| {
                self.worst_gap(column)
                    .map_or_else(String::new, |(gap, _)| format!("{gap:+.2}"))
            }));
        }
        table
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let table = self.table();
        let width = |column: usize| table.iter().map(|line| line[column].chars().count()).max();
        let widths: Vec<_> = (0..table[0].len()).filter_map(width).collect();
        for (index, line) in table.iter().enumerate() {
            write!(f, "| {:<1$} |", line[0], widths[0])?;
            for (text, width) in line.iter().zip(&widths).skip(1) {
                write!(f, " {text:>width$} |")?;
            }
            if index == 0 {
                write!(f, "\n| {:-<1$} |", "", widths[0])?;
                for width in &widths[1..] {
                    write!(f, " {:->width$} |", ":")?;
                }
            }
            writeln!(f)?;
        }

        writeln!(
            f,
            "\nHit ratios in percent. A gap is in points, against the cell's best peer."
        )?;
        if self.columns.iter().any(|column| column.recorded) {
            writeln!(f, "† Recorded in peers.csv, not run.")?;
        }
        if self.columns[0].name == Contender::Cortado.id()
            && let Some((_, row)) = self.worst_gap(0)
        {
            writeln!(
                f,
                "cortado's worst cell is {} at {}.",
                row.trace, row.capacity
            )?;
        }
        Ok(())
    }
}
