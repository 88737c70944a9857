//! Reads traces, and the cells to run on them, from a directory.

use std::collections::HashMap;
use std::fs;
use std::path::Path;

const PEERS_FILE: &str = "peers.csv";
const DEFAULT_PERCENTAGES: [usize; 3] = [1, 5, 20];

pub(crate) struct Trace {
    pub(crate) name: String,
    /// Never empty. Keys are small numbers, so that they can index an array.
    pub(crate) keys: Vec<u32>,
    pub(crate) cells: Vec<Cell>,
}

/// One capacity at which to replay a trace.
pub(crate) struct Cell {
    pub(crate) capacity: usize,
    /// Hit ratios in percent that were measured elsewhere, by column name.
    pub(crate) recorded: Vec<(String, f64)>,
}

impl Cell {
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            capacity,
            recorded: Vec::new(),
        }
    }
}

/// The names of traces, each with its cells.
type Plan = Vec<(String, Vec<Cell>)>;

/// Reads everything before anything runs, so that bad input fails at once.
pub(crate) fn read_all(directory: &Path, only: &[String]) -> Result<Vec<Trace>, String> {
    let peers = directory.join(PEERS_FILE);
    let mut plan = match peers.exists() {
        true => parse_peers(&read_text(&peers)?)
            .map_err(|error| format!("{}: {error}", peers.display()))?,
        false => list_traces(directory)?,
    };
    select(&mut plan, only)?;

    let read = |(name, mut cells): (String, Vec<Cell>)| {
        let (keys, distinct) = read_keys(directory, &name)?;
        if cells.is_empty() {
            let mut capacities = DEFAULT_PERCENTAGES
                .map(|percent| (distinct * percent).div_ceil(100))
                .to_vec();
            capacities.dedup();
            cells.extend(capacities.into_iter().map(Cell::new));
        }
        Ok(Trace { name, keys, cells })
    };
    plan.into_iter().map(read).collect()
}

/// Keeps the items named in `only`, or all if it is empty.
pub(crate) fn select<T>(
    items: &mut Vec<(impl AsRef<str>, T)>,
    only: &[String],
) -> Result<(), String> {
    let names: Vec<_> = items.iter().map(|(name, _)| name.as_ref()).collect();
    if let Some(unknown) = only.iter().find(|name| !names.contains(&name.as_str())) {
        return Err(format!(
            "no trace is called {unknown:?}; choose from {}",
            names.join(",")
        ));
    }
    items.retain(|(name, _)| only.is_empty() || only.iter().any(|wanted| wanted == name.as_ref()));
    Ok(())
}

fn list_traces(directory: &Path) -> Result<Plan, String> {
    let unreadable = |error| format!("cannot list {}: {error}", directory.display());
    let mut names = Vec::new();
    for entry in fs::read_dir(directory).map_err(unreadable)? {
        let file = entry.map_err(unreadable)?.file_name();
        let file = file.to_string_lossy();
        names.extend(
            file.strip_suffix(".txt.xz")
                .or(file.strip_suffix(".txt"))
                .map(str::to_owned),
        );
    }
    if names.is_empty() {
        return Err(format!(
            "{} holds no NAME.txt or NAME.txt.xz",
            directory.display()
        ));
    }
    names.sort();
    names.dedup();
    Ok(names.into_iter().map(|name| (name, Vec::new())).collect())
}

fn parse_peers(text: &str) -> Result<Plan, String> {
    let mut rows = (1..)
        .zip(text.lines())
        .filter(|(_, line)| !line.trim().is_empty());
    let header = rows
        .next()
        .map(|(_, line)| fields(line))
        .unwrap_or_default();
    let ["trace", "capacity", columns @ ..] = &header[..] else {
        return Err("the header must start with `trace,capacity`".into());
    };

    let mut plan = Plan::new();
    for (number, line) in rows {
        let (name, cell) =
            parse_row(line, columns).map_err(|error| format!("line {number}: {error}"))?;
        match plan.iter_mut().find(|(known, _)| known == name) {
            Some((_, cells)) => cells.push(cell),
            None => plan.push((name.to_owned(), vec![cell])),
        }
    }
    if plan.is_empty() {
        return Err("it lists no cells".into());
    }
    Ok(plan)
}

fn parse_row<'a>(line: &'a str, columns: &[&str]) -> Result<(&'a str, Cell), String> {
    let row = fields(line);
    if row.len() != columns.len() + 2 {
        return Err(format!(
            "expected {} fields, found {}",
            columns.len() + 2,
            row.len()
        ));
    }
    let capacity = row[1].parse::<u32>().ok().filter(|&capacity| capacity > 0);
    let capacity =
        capacity.ok_or_else(|| format!("{:?} is not a capacity from 1 to {}", row[1], u32::MAX))?;
    let mut cell = Cell::new(capacity as usize);
    for (&column, field) in columns.iter().zip(&row[2..]) {
        let ratio = field
            .parse()
            .ok()
            .filter(|ratio| (0.0..=100.0).contains(ratio));
        let ratio = ratio.ok_or_else(|| format!("{field:?} is not a percentage"))?;
        cell.recorded.push((column.to_owned(), ratio));
    }
    Ok((row[0], cell))
}

fn fields(line: &str) -> Vec<&str> {
    line.split(',').map(str::trim).collect()
}

/// Numbers the keys in order of first appearance, and also returns how many there are.
fn read_keys(directory: &Path, name: &str) -> Result<(Vec<u32>, usize), String> {
    let paths = ["txt", "txt.xz"].map(|extension| directory.join(format!("{name}.{extension}")));
    let Some(path) = paths.iter().find(|path| path.exists()) else {
        return Err(format!(
            "{} holds neither {name}.txt nor {name}.txt.xz",
            directory.display()
        ));
    };
    let text = read_text(path)?;
    let mut numbers = HashMap::<_, _, foldhash::fast::RandomState>::default();
    let mut keys = Vec::new();
    for key in text.lines().map(str::trim).filter(|key| !key.is_empty()) {
        let next = numbers.len() as u32;
        keys.push(*numbers.entry(key).or_insert(next));
    }
    if keys.is_empty() {
        return Err(format!("{} holds no keys", path.display()));
    }
    Ok((keys, numbers.len()))
}

fn read_text(path: &Path) -> Result<String, String> {
    let mut bytes =
        fs::read(path).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    if path.extension().is_some_and(|extension| extension == "xz") {
        let compressed = std::mem::take(&mut bytes);
        lzma_rs::xz_decompress(&mut &compressed[..], &mut bytes)
            .map_err(|error| format!("cannot decompress {}: {error}", path.display()))?;
    }
    String::from_utf8(bytes).map_err(|_| format!("{} is not UTF-8 text", path.display()))
}
