//! Imports run down the table in docs/architecture.md, and never in a circle.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

/// From the top. Every other module is below these.
const LAYERS: &[&[&str]] = &[
    &["integration", "macros"],
    &["cache", "builder", "manager", "transaction"],
    &["engine"],
    &["tier"],
    &["store"],
    &["policy"],
];

/// For each module, the modules beside it that it names, or that its own modules do.
type Graph = BTreeMap<String, BTreeSet<String>>;

fn src() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

fn stem(path: &Path) -> String {
    path.file_stem().unwrap().to_string_lossy().into_owned()
}

/// The modules in a folder, less those that only tests compile.
fn modules(folder: &Path) -> Vec<(String, PathBuf)> {
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    paths
        .filter(|path| path.is_dir() || path.extension().is_some_and(|it| it == "rs"))
        .map(|path| (stem(&path), path))
        .filter(|(name, _)| !["lib", "audit", "tests"].contains(&name.as_str()))
        .collect()
}

/// The names that follow `prefix` in a module's code.
fn named(module: &Path, prefix: &str) -> BTreeSet<String> {
    if module.is_dir() {
        let inner = modules(module).into_iter();
        return inner.flat_map(|(_, path)| named(&path, prefix)).collect();
    }
    let text = fs::read_to_string(module).unwrap();
    let code = text.lines().filter_map(|line| line.split("//").next());
    let is_name = |c: &char| c.is_alphanumeric() || *c == '_';
    code.flat_map(|line| line.split(prefix).skip(1))
        .map(|rest| rest.chars().take_while(is_name).collect())
        .collect()
}

fn graph(folder: &Path, prefix: &str) -> Graph {
    let modules = modules(folder);
    let is_module = |name: &String| modules.iter().any(|(known, _)| known == name);
    let imports = |(name, path): &(String, PathBuf)| {
        let others = named(path, prefix).into_iter().filter(|it| it != name);
        (name.clone(), others.filter(is_module).collect())
    };
    modules.iter().map(imports).collect()
}

/// What is left once every module that imports nothing is taken away, again and again.
fn circles(mut graph: Graph) -> Graph {
    while let Some(leaf) = graph.iter().find(|(_, imports)| imports.is_empty()) {
        let leaf = leaf.0.clone();
        graph.remove(&leaf);
        graph.values_mut().for_each(|it| _ = it.remove(&leaf));
    }
    graph
}

#[test]
fn imports_run_down_the_layers() {
    let depth = |name: &str| LAYERS.iter().take_while(|it| !it.contains(&name)).count();
    let graph = graph(&src(), "crate::");
    assert!(
        graph["engine"].contains("store"),
        "no import was recognised"
    );
    for (module, imports) in &graph {
        for import in imports {
            assert!(depth(import) >= depth(module), "{module} imports {import}");
        }
    }
}

#[test]
fn no_modules_import_each_other_in_a_circle() {
    let mut folders = vec![(src(), "crate::")];
    while let Some((folder, prefix)) = folders.pop() {
        let circles = circles(graph(&folder, prefix));
        assert!(circles.is_empty(), "in {folder:?}: {circles:?}");
        let inner = modules(&folder).into_iter().map(|(_, path)| path);
        folders.extend(inner.filter(|it| it.is_dir()).map(|it| (it, "super::")));
    }
}
