//! Repeats the declarations of the library's root, so that its modules become this crate's.
//!
//! `include!` would do, but for the root's inner attributes. All modules but one are compiled in place.

use std::path::Path;
use std::{env, fs, io};

/// The library is linted on its own, and here most of it is unused.
const UNLINTED: &str = "#[allow(warnings, clippy::all)]";

fn main() -> io::Result<()> {
    let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../src");
    println!("cargo::rerun-if-changed=../../src");
    println!("cargo::rustc-check-cfg=cfg(feature, values(any()))");
    let root = fs::read_to_string(src.join("lib.rs"))?;
    let stripes = declare_stripes(&src)?;
    let is_outer = |line: &&str| !line.starts_with("#![") && !line.starts_with("//!");
    let repeat = |line: &str| match line.strip_prefix("mod ").and_then(|m| m.strip_suffix(';')) {
        // The model test needs the real tokio.
        Some("model") => "mod model {}".to_owned(),
        Some("stripes") => stripes.clone(),
        Some(name) => declare(&src, name),
        None if line.starts_with("pub use ") => format!("{UNLINTED} {line}"),
        None => line.to_owned(),
    };
    let items: Vec<_> = root.lines().filter(is_outer).map(repeat).collect();
    let out = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    fs::write(Path::new(&out).join("library.rs"), items.join("\n"))
}

/// A race chooses each thread's stripes, so the harness's `thread_number` takes the real one's place.
/// The real numbers differ from one execution to the next.
fn declare_stripes(src: &Path) -> io::Result<String> {
    let code = fs::read_to_string(src.join("stripes.rs"))?;
    let code = code.replace("fn thread_number", "fn real_thread_number");
    Ok(format!(
        "{UNLINTED} mod stripes {{\n{code}\npub(crate) use crate::harness::thread_number; }}"
    ))
}

fn declare(src: &Path, name: &str) -> String {
    let folder = src.join(name).join("mod.rs");
    if folder.exists() {
        return format!("{UNLINTED} #[path = {folder:?}] mod {name};");
    }
    // A file named by `#[path]` would look for its own modules beside it, as `mod.rs` does.
    format!(
        "{UNLINTED} #[path = {src:?}] mod {name}_in_src {{ pub(crate) mod {name}; }} \
         {UNLINTED} use {name}_in_src::{name};"
    )
}
