//! Reads the kernel's text files. Each error names its file.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::Path;

/// An unrelated mount may have a name that is not UTF-8, which must not hide the others.
pub(super) fn read(path: &Path) -> io::Result<String> {
    match fs::read(path) {
        Ok(bytes) => Ok(String::from_utf8_lossy(&bytes).into_owned()),
        Err(error) => {
            let message = format!("cannot read {}: {error}", path.display());
            Err(io::Error::new(error.kind(), message))
        }
    }
}

pub(super) fn read_if_present(path: &Path) -> io::Result<Option<String>> {
    match read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// The number after `name`, in a file with one name and number on each line.
pub(super) fn field(text: &str, name: &str) -> Option<u64> {
    text.lines().find_map(|line| {
        let mut words = line.split_whitespace();
        words.next().filter(|&word| word == name)?;
        words.next()?.parse().ok()
    })
}

pub(super) fn malformed(path: &Path, expected: &str) -> io::Error {
    let message = format!("{} does not give {expected}", path.display());
    io::Error::new(ErrorKind::InvalidData, message)
}
