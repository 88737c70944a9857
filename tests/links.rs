//! The manual's links lead somewhere, both in the repository and in rustdoc.
//!
//! rustdoc checks that a linked item exists, but neither a link to a file nor an anchor.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn read(file: &Path) -> String {
    fs::read_to_string(file).unwrap_or_else(|error| panic!("cannot read {file:?}: {error}"))
}

fn files(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|it| it.unwrap().path());
    let within = |path: PathBuf| match path.is_dir() {
        true => files(&path, extension),
        false => Vec::from_iter(
            path.extension()
                .eq(&Some(extension.as_ref()))
                .then_some(path),
        ),
    };
    paths.flat_map(within).collect()
}

/// The lines of a page that are outside its code blocks.
fn prose(page: &Path) -> Vec<String> {
    let text = read(page);
    let outside = text.split("\n```").step_by(2);
    outside.flat_map(str::lines).map(str::to_owned).collect()
}

/// The target of each `[text](target)`.
fn inline_targets(page: &Path) -> Vec<String> {
    let text = prose(page).join("\n");
    let targets = text.split("](").skip(1).filter_map(|it| it.split_once(')'));
    targets.map(|(target, _)| target.to_owned()).collect()
}

/// Each `[label]: target`. Labels match in any letter case.
fn definitions(page: &Path) -> BTreeMap<String, String> {
    let parse = |line: &String| {
        let (label, target) = line.strip_prefix('[')?.split_once("]: ")?;
        Some((label.to_lowercase(), target.to_owned()))
    };
    prose(page).iter().filter_map(parse).collect()
}

/// The label of each `[text][label]` and `[label]`.
fn labels(page: &Path) -> Vec<String> {
    let text = prose(page).join(" ");
    let (mut labels, mut in_code, mut start) = (Vec::new(), false, 0);
    for (at, character) in text.char_indices() {
        match character {
            '`' => in_code = !in_code,
            '[' if !in_code => start = at + 1,
            ']' if !in_code && !text[at + 1..].starts_with(['(', '[']) => {
                labels.push(text[start..at].to_lowercase());
            }
            _ => {}
        }
    }
    labels
}

fn has_anchor(page: &Path, anchor: &str) -> bool {
    let slug = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase();
        let is_dropped = |c: char| !c.is_alphanumeric() && !" -_".contains(c);
        words.replace(is_dropped, "").replace(' ', "-")
    };
    let mut lines = prose(page).into_iter();
    lines.any(|line| line.starts_with('#') && slug(&line) == anchor)
}

fn is_external(target: &str) -> bool {
    target.contains("://")
}

#[test]
fn every_link_resolves_in_the_repository() {
    let mut pages = files(&root().join("docs"), "md");
    pages.extend(["README.md", "CONTRIBUTING.md"].map(|name| root().join(name)));
    for page in &pages {
        let definitions = definitions(page);
        for label in labels(page) {
            let is_defined = definitions.contains_key(&label);
            assert!(is_defined, "{page:?} does not define [{label}]");
        }
        let targets = definitions.into_values().chain(inline_targets(page));
        for target in targets.filter(|it| !is_external(it)) {
            let (file, anchor) = target.split_once('#').unwrap_or((&target, ""));
            let file = match file {
                "" => page.clone(),
                _ => page.with_file_name(file),
            };
            let resolves = file.exists() && (anchor.is_empty() || has_anchor(&file, anchor));
            assert!(resolves, "{page:?} links to {target}, which does not exist");
        }
    }
}

#[test]
fn every_link_of_a_page_in_rustdoc_is_redirected() {
    let modules = read(&root().join("src/guide/mod.rs"));
    let redirects = definitions(&root().join("src/guide/links.md"));
    let mut pages = files(&root().join("docs"), "md");
    pages.retain(|page| {
        modules.contains(&format!(
            "docs/{}",
            page.file_name().unwrap().to_string_lossy()
        ))
    });
    assert!(!pages.is_empty(), "no page was recognised");
    for page in &pages {
        for target in inline_targets(page) {
            let works = target.starts_with('#') || is_external(&target);
            assert!(works, "{page:?} must link to {target} in reference style");
        }
        for (label, target) in definitions(page) {
            let Some(redirect) = redirects.get(&label) else {
                let needs_feature = modules.to_lowercase().contains(&format!("[{label}]: "));
                let works = needs_feature || is_external(&target);
                assert!(works, "src/guide/links.md lacks [{label}]");
                continue;
            };
            if let Some((name, anchor)) = target.split_once(".md") {
                let module = format!("crate::guide::{}{anchor}", name.replace('-', "_"));
                let module = module.replace("guide::guide", "guide");
                assert_eq!(*redirect, module, "[{label}] in {page:?}");
            }
        }
    }
}

#[test]
fn every_anchor_that_rustdoc_names_in_a_page_exists() {
    for file in files(&root().join("src"), "rs") {
        for rest in read(&file).split("guide::").skip(1) {
            let target = rest.split([')', '\n']).next().unwrap();
            if let Some((module, anchor)) = target.split_once('#') {
                let page = root().join(format!("docs/{}.md", module.replace('_', "-")));
                assert!(has_anchor(&page, anchor), "{file:?} links to {target}");
            }
        }
    }
}
