//! The manual says nothing that the program would refuse: its commands parse, its configurations load, and its
//! links lead somewhere.

use std::fs;
use std::path::{Path, PathBuf};

use clap::CommandFactory;
use clap::error::ErrorKind;

use super::config::Document;
use super::config::presets::PRESETS;
use super::{Cli, ConfigArgs};

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn files_in(folder: &str, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(root().join(folder)).into_iter().flatten();
    let paths = entries.map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

fn pages() -> impl Iterator<Item = (PathBuf, String)> {
    let paths = ["", "docs", "hw"].into_iter().flat_map(|folder| files_in(folder, "md"));
    paths.map(|path| (path.clone(), fs::read_to_string(path).unwrap()))
}

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// The simple commands of a script, each as its words.
fn commands(script: &str) -> Vec<Vec<String>> {
    let words = |line: &str| shlex::split(line).unwrap_or_default();
    let lines: Vec<Vec<String>> = script.replace("\\\n", " ").lines().map(words).collect();
    let ends_command = |word: &String| word.starts_with(['|', '&', ';']);
    let is_argument = |word: &&String| !word.trim_start_matches('2').starts_with(['>', '<']);
    let commands = lines.iter().flat_map(|line| line.split(ends_command));
    commands.map(|words| words.iter().take_while(is_argument).cloned().collect()).collect()
}

/// The arguments that a command gives to `cooplink`, if it runs it.
fn arguments(words: &[String]) -> Option<Vec<String>> {
    let words: Vec<&str> = words.iter().map(String::as_str).skip_while(|word| word.contains('=')).collect();
    let program = words.first()?.rsplit('/').next()?;
    let rest = match (program, program.strip_prefix("cooplink-")) {
        ("cooplink", _) => words[1..].to_vec(),
        (_, Some(command)) => [&[command], &words[1..]].concat(),
        ("cargo", _) if words.get(1) == Some(&"run") && !words.contains(&"--example") => {
            words[words.iter().position(|&word| word == "--")? + 1..].to_vec()
        }
        _ => return None,
    };
    // A shell variable stands for some number.
    let fill = |word: &str| {
        word.split('/').map(|it| if it.starts_with('$') { "1" } else { it }).collect::<Vec<_>>().join("/")
    };
    Some(rest.into_iter().map(|word| fill(word.trim_end_matches(';'))).collect())
}

fn check_command(arguments: &[String]) -> Result<(), String> {
    let program = std::iter::once("cooplink").chain(arguments.iter().map(String::as_str));
    let matches = match Cli::command().try_get_matches_from(program) {
        Err(error) if matches!(error.kind(), ErrorKind::DisplayHelp | ErrorKind::DisplayVersion) => {
            return Ok(());
        }
        other => other.map_err(|error| error.to_string())?,
    };
    let Some((_, matches)) = matches.subcommand() else { return Ok(()) };
    let Ok(Some(named)) = matches.try_get_one::<PathBuf>("config") else { return Ok(()) };
    let config = match named.to_string_lossy() {
        name if name.starts_with("configs/") => root().join(named),
        // A file of the reader's own, or a shell variable, stands for some preset.
        name if name.ends_with(".toml") || name == "1" => "idf-golden".into(),
        _ => named.clone(),
    };
    let set = matches.try_get_many::<String>("set").ok().flatten().into_iter().flatten().cloned().collect();
    ConfigArgs { config, set }.load().map(drop).map_err(|error| error.to_string())
}

fn check_script(script: &str, place: &str) -> usize {
    let mut checked = 0;
    for words in commands(script) {
        if let Some(script) = words.first().filter(|word| word.starts_with("scripts/")) {
            assert!(root().join(script).is_file(), "{place}: there is no {script}");
        }
        if let Some(arguments) = arguments(&words) {
            check_command(&arguments).unwrap_or_else(|why| panic!("{place}: `{}`: {why}", words.join(" ")));
            checked += 1;
        }
    }
    checked
}

#[test]
fn commands_in_the_manual_are_accepted() {
    let check_page = |(path, page): (PathBuf, String)| -> usize {
        blocks(&page, "sh").map(|script| check_script(script, &path.to_string_lossy())).sum()
    };
    assert!(pages().map(check_page).sum::<usize>() > 10);
}

#[test]
fn examples_in_the_help_are_accepted() {
    let program = Cli::command();
    program.clone().debug_assert();
    for command in program.get_subcommands().filter(|command| !command.is_hide_set()).chain([&program]) {
        let help = command.get_after_help().or(command.get_after_long_help()).unwrap_or_default().to_string();
        let help = help.replace("\\\n", "").lines().map(str::trim).collect::<Vec<_>>().join("\n");
        // An example may be followed by a few words on what it does, after a gap.
        let examples = help.lines().filter_map(|line| line.split("  ").next());
        let script = examples.collect::<Vec<_>>().join("\n");
        assert!(check_script(&script, command.get_name()) > 0, "{} has no example", command.get_name());
    }
}

#[test]
fn configurations_in_the_manual_and_in_configs_load() {
    let load = |name: &Path, text: &str| {
        let loaded =
            Document::parse(&name.to_string_lossy(), text.into()).and_then(|document| document.config());
        loaded.unwrap_or_else(|error| panic!("{error}"));
    };
    for (path, page) in pages() {
        blocks(&page, "toml")
            .filter(|text| !text.contains("[dependencies]"))
            .for_each(|text| load(&path, text));
    }
    let presets = files_in("configs", "toml");
    assert_eq!(presets.len(), PRESETS.len(), "every file in configs/ is a preset");
    for path in presets.into_iter().chain(files_in("configs/hardware", "toml")) {
        load(&path, &fs::read_to_string(&path).unwrap());
    }
}

#[test]
fn links_in_the_manual_lead_somewhere() {
    for (path, page) in pages() {
        let prose: String = page.split("```").step_by(2).collect();
        let targets = prose.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next());
        for target in targets.filter(|target| !target.contains("://")) {
            assert!(path.with_file_name(target).exists(), "{}: there is no {target}", path.display());
        }
    }
}
