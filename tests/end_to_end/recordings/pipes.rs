//! Samples through pipes, as the vendors' tools give and take them.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Child, Command, Stdio};

use crate::support::{Finished, Lab, PROGRAM, signal, wait_until};

/// A node whose log goes to a file of that name.
struct Piped(Child);

impl Piped {
    fn start(lab: &Lab, log: &str, arguments: &str, input: impl Into<Stdio>) -> Self {
        let mut command = lab.program(PROGRAM, arguments);
        command.stdin(input).stdout(Stdio::piped()).stderr(File::create(lab.path(log)).unwrap());
        Self(command.spawn().unwrap())
    }

    fn code(&mut self) -> Option<i32> {
        wait_until("the node ends", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap().code()
    }

    fn terminate(&self) {
        let catches = |status: String| {
            let mask = status.lines().find_map(|line| line.strip_prefix("SigCgt:"))?;
            Some(u64::from_str_radix(mask.trim(), 16).ok()? >> (libc::SIGTERM - 1) & 1 == 1)
        };
        let status = || std::fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        wait_until("the node catches signals", || catches(status()) == Some(true));
        signal(self.0.id().into(), libc::SIGTERM);
    }
}

impl Drop for Piped {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn log(lab: &Lab, name: &str) -> String {
    String::from_utf8(lab.read(name)).unwrap()
}

#[test]
fn a_file_crosses_three_nodes_joined_by_pipes_of_other_types_and_rates() {
    let lab = Lab::with_input(20_000);
    let line = "source dstc-2 --input in --tx-file - --tx-format hackrf --tx-rate 8e6";
    let mut source = Piped::start(&lab, "source", line, Stdio::null());
    let line =
        "relay dstc-2 --rx-file - --format hackrf --rate 8e6 --tx-file - --tx-format rtlsdr --tx-rate 2.4e6";
    let mut relay = Piped::start(&lab, "relay", line, source.0.stdout.take().unwrap());
    let line = "dest dstc-2 --rx-file - --format rtlsdr --rate 2.4e6 --output copy";
    let mut dest = Piped::start(&lab, "dest", line, relay.0.stdout.take().unwrap());
    assert_eq!([&mut source, &mut relay, &mut dest].map(Piped::code), [Some(0); 3], "{}", log(&lab, "dest"));
    lab.assert_copied("copy");
    assert!(log(&lab, "dest").contains("reading cu8, rate 2400000 Hz, centre 2450000000 Hz"));
}

#[test]
fn a_pipe_carries_what_a_file_holds_however_it_is_cut_and_need_not_end() {
    let lab = Lab::with_input(3000);
    let line = "source direct --input in --tx-format ci16 --tx-file";
    lab.run(&format!("{line} sent.iq")).exits(0);
    let sent = lab.read("sent.iq");
    assert!(lab.program(PROGRAM, &format!("{line} -")).output().unwrap().stdout == sent);

    let mut dest =
        Piped::start(&lab, "dest", "dest direct --rx-file - --format ci16 --output copy", Stdio::piped());
    let mut pipe = dest.0.stdin.take().unwrap();
    sent.chunks(1001).chain([&[0; 400_000][..]]).for_each(|piece| pipe.write_all(piece).unwrap());
    assert_eq!(dest.code(), Some(0));
    lab.assert_copied("copy");
}

#[test]
fn a_source_ends_in_good_order_when_its_reader_goes() {
    let lab = Lab::with_input(2_000_000);
    let mut source = Piped::start(&lab, "source", "source direct --input in --tx-file -", Stdio::null());
    source.0.stdout.take().unwrap().read_exact(&mut [0; 1000]).unwrap();
    assert_eq!(source.code(), Some(0), "{}", log(&lab, "source"));
}

#[test]
fn stalled_pipes_obey_the_timeout_and_signals() {
    let lab = Lab::with_input(200_000);
    assert!(Command::new("mkfifo").arg(lab.path("fifo")).status().unwrap().success());
    for (line, words) in [
        ("dest direct --output copy --format cu8 --rx-file -", "no samples arrived"),
        ("dest direct --output copy --format cu8 --rx-file fifo", "no samples arrived"),
        ("source direct --input in --tx-format ci8 --tx-file -", "nothing was reading"),
        ("source direct --input in --tx-format ci8 --tx-file fifo", "nothing was reading"),
    ] {
        let mut timed = Piped::start(&lab, "timed", &format!("{line} --timeout 0.5"), Stdio::piped());
        let mut told = Piped::start(&lab, "told", line, Stdio::piped());
        told.terminate();
        assert_eq!(timed.code(), Some(1), "{line}");
        assert!(log(&lab, "timed").contains(words), "{}", log(&lab, "timed"));
        // A source may have been stopped before its pipe was full.
        assert!(matches!(told.code(), Some(0 | 1)), "{line}");
    }
}

#[test]
fn two_things_on_one_stream_and_outputs_over_inputs_are_refused() {
    let lab = Lab::with_input(1000);
    for (line, words) in [
        ("source direct --input in --tx-file - --json", "--json and --tx-file"),
        ("source direct --input in --tx-file /dev/stdout --metrics /dev/stdout", "standard output"),
        ("source direct --input in --tx-file out --record -", "--record"),
        ("dest /dev/stdin --output copy --rx-file -", "standard input"),
        ("source direct --input in --tx-file in --tx-format ci8", "already an input"),
        ("source direct --input in --tx-file out --tx-rate 1e6", "--tx-rate"),
        ("source direct --input in --tx-file /dev/null", "--tx-format"),
    ] {
        let Finished { stdout, .. } = lab.run(line).exits(2).says(words);
        assert_eq!(stdout, "");
    }
}
