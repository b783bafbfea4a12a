//! `cooplink source` as a program of its own.

fn main() -> std::process::ExitCode {
    cooplink::main(Some("source"))
}
