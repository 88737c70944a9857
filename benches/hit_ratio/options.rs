//! The command line.

use std::path::PathBuf;

use lexopt::prelude::*;
use lexopt::{Error, Parser};

use crate::contenders::Contender;

pub(crate) enum Command {
    Run(Options),
    Help,
}

pub(crate) struct Options {
    pub(crate) directory: Option<PathBuf>,
    pub(crate) contenders: Vec<Contender>,
    /// Empty for all.
    pub(crate) traces: Vec<String>,
    pub(crate) svg: Option<PathBuf>,
}

impl Command {
    pub(crate) fn from_env() -> Result<Self, Error> {
        // Cargo puts `--bench` last, where it would pass for the value of an unfinished option.
        let arguments = std::env::args_os().filter(|argument| argument != "--bench");
        let mut parser = Parser::from_iter(arguments);
        let mut options = Options {
            directory: None,
            contenders: Contender::ALL.to_vec(),
            traces: Vec::new(),
            svg: None,
        };
        while let Some(argument) = parser.next()? {
            match argument {
                Short('h') | Long("help") => return Ok(Self::Help),
                Long("only") => options.contenders = select_contenders(&list(&mut parser)?)?,
                Long("traces") => options.traces = list(&mut parser)?,
                Long("svg") => options.svg = Some(parser.value()?.into()),
                Value(path) if options.directory.is_none() => options.directory = Some(path.into()),
                _ => return Err(argument.unexpected()),
            }
        }
        Ok(Self::Run(options))
    }
}

fn list(parser: &mut Parser) -> Result<Vec<String>, Error> {
    Ok(parser
        .value()?
        .string()?
        .split(',')
        .map(str::to_owned)
        .collect())
}

fn select_contenders(ids: &[String]) -> Result<Vec<Contender>, Error> {
    if let Some(id) = ids.iter().find(|id| Contender::from_id(id).is_none()) {
        return Err(format!(
            "no column is called {id:?}; choose from {}",
            contender_ids()
        )
        .into());
    }
    let mut contenders = Contender::ALL.to_vec();
    contenders.retain(|contender| ids.iter().any(|id| id == contender.id()));
    Ok(contenders)
}

fn contender_ids() -> String {
    Contender::ALL.map(Contender::id).join(",")
}

pub(crate) fn usage() -> String {
    format!(
        "\
Usage: cargo bench --bench hit_ratio -- [DIR] [OPTIONS]

Replays each trace from a cold start: look the key up, and insert it on a miss.

DIR holds traces named NAME.txt or NAME.txt.xz, with one key on each line. Each is run at 1%, 5%
and 20% of its distinct keys, unless DIR/peers.csv lists the cells to run. That file's header is
`trace,capacity` and then a name for each further column of recorded hit ratios, in percent.
Without DIR, the traces are seeded synthetic workloads.

Options:
  --only A,B     run only these of {}
  --traces A,B   run only these traces
  --svg FILE     also draw the means as a chart
",
        contender_ids()
    )
}
