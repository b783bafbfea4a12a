//! A folder to work in, and processes that do not outlive their test.

use std::fs;
use std::io::{BufRead, BufReader, Lines};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Output, Stdio};
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};
use serde_json::Value;
use tempfile::TempDir;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_cooplink");

pub fn random_bytes(count: usize) -> Vec<u8> {
    let mut bytes = vec![0; count];
    StdRng::seed_from_u64(count as u64).fill_bytes(&mut bytes);
    bytes
}

/// The blocks of a page of the manual that follow the marker, as one script.
pub fn tested_commands(page: &str) -> String {
    let blocks = page.split("<!-- tested -->\n```sh\n").skip(1).filter_map(|rest| rest.split("```").next());
    let script: String = blocks.collect();
    assert!(script.contains("cooplink"));
    script
}

/// A `PATH` on which such a script finds the programs under test.
pub fn search_path() -> String {
    format!("{}:{}", Path::new(PROGRAM).parent().unwrap().display(), std::env::var("PATH").unwrap())
}

/// Polls until `done`, for far longer than even a loaded machine needs.
pub fn wait_until(what: &str, mut done: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !done() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Signals a process that this test has started, directly or through `run`.
pub fn signal(pid: u64, signal: i32) {
    // SAFETY: `kill` touches no memory.
    assert_eq!(unsafe { libc::kill(pid as libc::pid_t, signal) }, 0);
}

pub fn is_running(pid: u64) -> bool {
    fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z "))
}

/// A working folder, whose name holds a space and an accent.
pub struct Lab(TempDir);

impl Lab {
    pub fn new() -> Self {
        let lab = Self(TempDir::with_prefix("cooplink café ").unwrap());
        fs::create_dir(lab.path("tmp")).unwrap();
        lab
    }

    /// A lab with a file `in` of random bytes.
    pub fn with_input(bytes: usize) -> Self {
        let lab = Self::new();
        lab.write("in", random_bytes(bytes));
        lab
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// The whole lines of a file of JSON, which may still be growing.
    pub fn json_lines(&self, name: &str) -> Vec<Value> {
        let text = fs::read_to_string(self.path(name)).unwrap_or_default();
        text.split_inclusive('\n')
            .filter(|line| line.ends_with('\n'))
            .map(|line| line.parse().unwrap())
            .collect()
    }

    #[track_caller]
    pub fn assert_copied(&self, name: &str) {
        assert!(self.read(name) == self.read("in"), "{name} differs from the input");
    }

    pub fn assert_no_temporary_files(&self) {
        assert_eq!(fs::read_dir(self.path("tmp")).unwrap().count(), 0);
        let mut names = fs::read_dir(self.path("")).unwrap().map(|entry| entry.unwrap().file_name());
        assert!(!names.any(|name| name.to_string_lossy().starts_with('.')));
    }

    pub fn program(&self, program: &str, arguments: &str) -> Command {
        let mut command = Command::new(program);
        command.args(arguments.split_whitespace()).current_dir(self.0.path()).stdin(Stdio::null());
        command.env("TMPDIR", self.path("tmp")).env("SOAPY_SDR_ROOT", self.path("tmp"));
        command.env("SOAPY_SDR_PLUGIN_PATH", concat!(env!("CARGO_MANIFEST_DIR"), "/hw/build"));
        command
    }

    pub fn run(&self, arguments: &str) -> Finished {
        Finished::of(&mut self.program(PROGRAM, arguments))
    }

    pub fn presets(&self) -> Vec<String> {
        let listed = self.run("presets --json").exits(0).stdout;
        let name = |line: &str| line.parse::<Value>().unwrap()["name"].as_str().unwrap().to_owned();
        assert_eq!(listed.lines().count(), 19);
        listed.lines().map(name).collect()
    }

    pub fn start(&self, arguments: &str) -> Started {
        Started::of(&mut self.program(PROGRAM, arguments))
    }
}

#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    pub fn of(command: &mut Command) -> Self {
        let Output { status, stdout, stderr } = command.output().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self { code: status.code(), stdout: text(&stdout), stderr: text(&stderr) }
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn says(self, words: &str) -> Self {
        assert!(self.stderr.contains(words), "no {words:?} in: {}", self.stderr);
        self
    }

    /// The last line of an output that must be all JSON.
    pub fn report(&self) -> Value {
        self.stdout.lines().map(|line| line.parse().unwrap()).collect::<Vec<Value>>().pop().unwrap()
    }
}

pub struct Started {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
    log: fs::File,
}

impl Started {
    pub fn of(command: &mut Command) -> Self {
        let log = tempfile::tempfile().unwrap();
        let mut child = command.stdout(Stdio::piped()).stderr(log.try_clone().unwrap()).spawn().unwrap();
        Self { lines: BufReader::new(child.stdout.take().unwrap()).lines(), child, log }
    }

    pub fn pid(&self) -> u64 {
        self.child.id().into()
    }

    /// The next line of JSON on its standard output.
    pub fn next_line(&mut self) -> Value {
        self.lines.next().expect("it has ended").unwrap().parse().unwrap()
    }

    /// The lines on which `run --json` announces its emulator and then its nodes, the destination last.
    pub fn processes(&mut self) -> Vec<Value> {
        let mut started: Vec<Value> = Vec::new();
        while started.last().is_none_or(|line| line["role"] != "dest") {
            started.extend(Some(self.next_line()).filter(|line| line["event"] == "started"));
        }
        started
    }

    pub fn finish(mut self) -> Finished {
        use std::io::{Read, Seek};
        let stdout = self.lines.by_ref().map(|line| line.unwrap() + "\n").collect();
        let code = self.child.wait().unwrap().code();
        let mut stderr = String::new();
        self.log.rewind().and_then(|()| self.log.read_to_string(&mut stderr)).unwrap();
        Finished { code, stdout, stderr }
    }

    pub fn interrupt(self) -> Finished {
        signal(self.pid(), libc::SIGINT);
        self.finish()
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
