//! Holds the source's imports to the layers of `docs/architecture.md`, with no cycle between files.
//!
//! An import is any `use`, or any path that starts with `crate`, `super` or a child module, outside comments and tests. It is
//! followed through re-exports to the file that defines the item.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

type Module = Vec<String>;

#[derive(Default)]
struct File {
    imports: Vec<Module>,
    /// By the name under which each is offered.
    re_exports: BTreeMap<String, Module>,
}

/// The modules of each row of the manual's table, from the top.
fn layers() -> Vec<Vec<String>> {
    let page =
        fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/architecture.md")).unwrap();
    let table = page
        .split("| modules in `src/`")
        .nth(1)
        .unwrap()
        .lines()
        .skip(2)
        .take_while(|line| line.starts_with('|'));
    table
        .map(|row| row.split('|').nth(1).unwrap().split('`').skip(1).step_by(2).map(String::from).collect())
        .collect()
}

fn tokens(source: &str) -> Vec<String> {
    let code = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
    let mut tokens = vec![String::new()];
    for c in code.lines().flat_map(|line| line.split("//").next().unwrap().chars().chain([' '])) {
        if c.is_alphanumeric() || c == '_' {
            tokens.last_mut().unwrap().push(c);
        } else {
            tokens.extend([c.to_string(), String::new()]);
        }
    }
    tokens.retain(|token| !token.trim().is_empty());
    tokens
}

/// Reads a path, or a tree of them, that starts at `tokens[*at]`.
fn read_tree(tokens: &[String], at: &mut usize, mut path: Module, found: &mut Vec<Module>) {
    loop {
        *at += 1;
        match tokens[*at - 1].as_str() {
            "{" => {
                while tokens[*at] != "}" {
                    read_tree(tokens, at, path.clone(), found);
                    while ![",", "}"].contains(&tokens[*at].as_str()) {
                        *at += 1;
                    }
                    *at += usize::from(tokens[*at] == ",");
                }
                return *at += 1;
            }
            "crate" => path.clear(),
            "super" => drop(path.pop()),
            "self" => {}
            name => path.push(name.into()),
        }
        if tokens[*at..*at + 2.min(tokens.len() - *at)] != [":", ":"] {
            return found.push(path);
        }
        *at += 2;
    }
}

fn parse(module: &Module, source: &str) -> File {
    let (tokens, mut file, mut at) = (tokens(source), File::default(), 1);
    let children: Vec<&String> = tokens.windows(2).filter(|it| it[0] == "mod").map(|it| &it[1]).collect();
    // The module of each open brace, which differs from the file's inside a module written in line.
    let mut scopes = vec![module.clone()];
    while at + 1 < tokens.len() {
        if tokens[at] == "{" {
            let inline = (at > 1 && tokens[at - 2] == "mod").then(|| tokens[at - 1].clone());
            scopes.push(scopes[scopes.len() - 1].iter().cloned().chain(inline).collect());
        } else if tokens[at] == "}" && scopes.len() > 1 {
            scopes.pop();
        }
        let is_use = tokens[at - 1] == "use";
        let is_root = || children.contains(&&tokens[at]) || ["crate", "super"].contains(&tokens[at].as_str());
        let is_path = tokens[at + 1..].starts_with(&[":".into(), ":".into()])
            && tokens[at - 1] != "in"
            && tokens[at.saturating_sub(2)..at] != [":", ":"]
            && is_root();
        if !is_use && !is_path {
            at += 1;
            continue;
        }
        let (is_re_export, mut found) =
            (is_use && at > 1 && ["pub", ")"].contains(&tokens[at - 2].as_str()), Vec::new());
        read_tree(&tokens, &mut at, scopes[scopes.len() - 1].clone(), &mut found);
        if is_re_export {
            file.re_exports.extend(found.into_iter().map(|path| (path[path.len() - 1].clone(), path)));
        } else {
            file.imports.extend(found);
        }
    }
    file
}

fn read_folder(folder: &Path, module: &Module, files: &mut BTreeMap<Module, File>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let mut own = module.clone();
        own.extend(Some(name.to_owned()).filter(|_| !["mod", "lib"].contains(&name)));
        if name.ends_with("tests") {
            continue;
        } else if path.is_dir() {
            read_folder(&path, &own, files);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            files.insert(own.clone(), parse(&own, &fs::read_to_string(&path).unwrap()));
        }
    }
}

/// The file that defines what a path names.
fn resolve(files: &BTreeMap<Module, File>, path: &[String]) -> Module {
    let length = (0..=path.len()).rfind(|&length| files.contains_key(&path[..length])).unwrap();
    match path.get(length).and_then(|item| files[&path[..length]].re_exports.get(item)) {
        Some(origin) if origin[..] != path[..=length] => resolve(files, origin),
        _ => path[..length].to_vec(),
    }
}

/// Each file, and the others that it imports from.
fn graph() -> BTreeMap<Module, BTreeSet<Module>> {
    let mut files = BTreeMap::new();
    read_folder(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &Vec::new(), &mut files);
    let imports = |(module, file): (&Module, &File)| {
        (
            module.clone(),
            file.imports.iter().map(|path| resolve(&files, path)).filter(|it| it != module).collect(),
        )
    };
    files.iter().map(imports).collect()
}

/// Those from which a cycle can be reached, and which can be reached from one.
fn in_cycles<T: Ord + Clone>(mut graph: BTreeMap<T, BTreeSet<T>>) -> BTreeMap<T, BTreeSet<T>> {
    loop {
        let imported: BTreeSet<T> = graph.values().flatten().cloned().collect();
        let kept: BTreeSet<T> = graph
            .iter()
            .filter(|(it, all)| !all.is_empty() && imported.contains(it))
            .map(|it| it.0.clone())
            .collect();
        if kept.len() == graph.len() {
            return graph;
        }
        graph.retain(|it, _| kept.contains(it));
        graph.values_mut().for_each(|all| all.retain(|it| kept.contains(it)));
    }
}

#[test]
fn imports_run_down_the_layers() {
    let (layers, mut between_modules) = (layers(), BTreeMap::<String, BTreeSet<String>>::new());
    let row = |module: &String| {
        layers.iter().position(|row| row.contains(module)).unwrap_or_else(|| panic!("{module} has no layer"))
    };
    for (file, imports) in graph().into_iter().filter(|(file, _)| !file.is_empty()) {
        for import in imports.iter().filter(|import| import[0] != file[0]) {
            assert!(row(&import[0]) >= row(&file[0]), "{file:?} imports {import:?}, from a layer above");
            between_modules.entry(file[0].clone()).or_default().insert(import[0].clone());
        }
    }
    assert!(between_modules["node"].contains("mac") && between_modules["mac"].contains("phy"));
    assert_eq!(in_cycles(between_modules), BTreeMap::new());
}

#[test]
fn no_files_import_each_other() {
    let cycles = in_cycles(graph());
    let lines: Vec<String> = cycles
        .iter()
        .map(|(file, all)| {
            format!(
                "{} -> {}",
                file.join("/"),
                all.iter().map(|it| it.join("/")).collect::<Vec<_>>().join(", ")
            )
        })
        .collect();
    assert!(lines.is_empty(), "\n{}", lines.join("\n"));
}

#[test]
fn the_check_sees_a_cycle_through_a_re_export() {
    let module = |path: &str| -> Module { path.split_terminator('/').map(String::from).collect() };
    let sources = [
        ("", "mod a;"),
        ("a", "mod b; mod c; pub(crate) use b::Thing;"),
        ("a/b", "mod x; use super::{c::{self, Other as O}, d}; pub struct Thing;"),
        ("a/c", "mod x; fn f() -> crate::a::Thing { todo() } // use super::e;"),
    ];
    let files: BTreeMap<Module, File> =
        sources.map(|(path, text)| (module(path), parse(&module(path), text))).into();
    let imports = |path: &str| {
        files[&module(path)].imports.iter().map(|it| resolve(&files, it)).collect::<BTreeSet<_>>()
    };
    assert_eq!(imports("a/c"), [module("a/b")].into());
    let graph = ["a", "a/b", "a/c"].map(|path| (module(path), imports(path))).into();
    assert!(in_cycles(graph).into_keys().eq([module("a/b"), module("a/c")]));
}
