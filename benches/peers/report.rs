//! Collects the figures of every round, and presents them as Markdown tables and charts.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::io;
use std::path::Path;

use crate::chart::{Chart, Group};
use crate::contenders::Peer;

#[derive(PartialEq)]
pub(crate) enum Better {
    Higher,
    Lower,
}

#[derive(PartialEq)]
pub(crate) struct Table {
    /// The chart's file name, without `.svg`.
    pub(crate) file: &'static str,
    pub(crate) title: &'static str,
    pub(crate) unit: &'static str,
    pub(crate) better: Better,
    pub(crate) decimals: usize,
}

impl Table {
    pub(crate) fn figure(&'static self, row: impl Into<String>, value: f64) -> Figure {
        Figure {
            table: self,
            row: row.into(),
            value,
        }
    }

    fn caption(&self) -> String {
        match self.better {
            Better::Higher => format!("{}; higher is better", self.unit),
            Better::Lower => format!("{}; lower is better", self.unit),
        }
    }
}

/// What one cache scored in one round.
pub(crate) struct Figure {
    table: &'static Table,
    row: String,
    value: f64,
}

#[derive(Default)]
pub(crate) struct Report {
    sections: Vec<Section>,
}

struct Section {
    table: &'static Table,
    rows: Vec<Row>,
}

struct Row {
    label: String,
    by_round: BTreeMap<Peer, Vec<f64>>,
}

impl Report {
    pub(crate) fn record(&mut self, peer: Peer, Figure { table, row, value }: Figure) {
        let section = find_or_push(
            &mut self.sections,
            |section| section.table == table,
            || Section {
                table,
                rows: Vec::new(),
            },
        );
        let row = find_or_push(
            &mut section.rows,
            |existing| existing.label == row,
            || Row {
                label: row.clone(),
                by_round: BTreeMap::new(),
            },
        );
        row.by_round.entry(peer).or_default().push(value);
    }

    pub(crate) fn draw(&self, directory: &Path) -> io::Result<()> {
        self.sections.iter().try_for_each(|section| {
            let file = format!("{}.svg", section.table.file);
            section.chart().save(&directory.join(file))
        })
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.sections.is_empty() {
            return writeln!(f, "None of the chosen caches can run the chosen workloads.");
        }
        writeln!(
            f,
            "\nEach figure is a median over rounds. A \"ratio to\" is the median of cortado's \
             figure divided by that cache's in the same round."
        )?;
        self.sections.iter().try_for_each(|section| section.fmt(f))
    }
}

impl Section {
    fn chart(&self) -> Chart {
        let group = |row: &Row| Group {
            label: row.label.clone(),
            bars: Peer::ALL
                .into_iter()
                .filter_map(|peer| Some((peer.to_string(), row.median(peer)?)))
                .collect(),
        };
        Chart {
            title: self.table.title.to_owned(),
            subtitle: self.table.caption(),
            decimals: self.table.decimals,
            groups: self.rows.iter().map(group).collect(),
        }
    }

    /// The header and cells of each column that has anything in it.
    fn columns(&self) -> Vec<Vec<String>> {
        let column = |header: String, cell: &dyn Fn(&Row) -> Option<String>| {
            let cells: Vec<_> = self.rows.iter().map(cell).collect();
            cells.iter().any(Option::is_some).then(|| {
                let cells = cells.into_iter().map(|cell| cell.unwrap_or("-".into()));
                [header].into_iter().chain(cells).collect()
            })
        };
        let decimals = self.table.decimals;
        let labels = column("Workload".into(), &|row| Some(row.label.clone()));
        let medians = Peer::ALL.map(|peer| {
            column(peer.to_string(), &|row| {
                Some(format!("{:.decimals$}", row.median(peer)?))
            })
        });
        let ratios = Peer::ALL.map(|peer| {
            column(format!("ratio to {peer}"), &|row| {
                Some(format!("{:.2}", row.ratio_to(peer)?))
            })
        });
        let columns = [labels].into_iter().chain(medians).chain(ratios);
        columns.flatten().collect()
    }
}

impl Display for Section {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "\n### {}\n\n{}.\n",
            self.table.title,
            self.table.caption()
        )?;
        let mut lines = vec![String::from("|"); self.rows.len() + 2];
        for (index, mut cells) in self.columns().into_iter().enumerate() {
            let width = cells.iter().map(String::len).max().unwrap_or(0);
            let is_label = index == 0;
            let rule = "-".repeat(width - 1) + if is_label { "-" } else { ":" };
            cells.insert(1, rule);
            for (line, cell) in lines.iter_mut().zip(cells) {
                *line += &if is_label {
                    format!(" {cell:<width$} |")
                } else {
                    format!(" {cell:>width$} |")
                };
            }
        }
        writeln!(f, "{}", lines.join("\n"))
    }
}

impl Row {
    fn median(&self, peer: Peer) -> Option<f64> {
        Some(median(self.by_round.get(&peer)?.clone()))
    }

    fn ratio_to(&self, peer: Peer) -> Option<f64> {
        if peer == Peer::Cortado {
            return None;
        }
        let ours = self.by_round.get(&Peer::Cortado)?;
        let rounds = ours.iter().zip(self.by_round.get(&peer)?);
        let ratios = rounds.map(|(ours, theirs)| ours / theirs);
        Some(median(ratios.collect()))
    }
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    f64::midpoint(values[(values.len() - 1) / 2], values[values.len() / 2])
}

fn find_or_push<T>(items: &mut Vec<T>, is_it: impl Fn(&T) -> bool, new: impl Fn() -> T) -> &mut T {
    let index = items.iter().position(is_it).unwrap_or_else(|| {
        items.push(new());
        items.len() - 1
    });
    &mut items[index]
}
