//! The directory that paths on the command line are relative to.

/// Moves to the repository's root, since cargo starts a bench in its own package's directory.
pub(crate) fn enter() {
    let root = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
    std::env::set_current_dir(root).expect("the repository that this was built in");
}
