//! `cooplink dest` as a program of its own.

fn main() -> std::process::ExitCode {
    cooplink::main(Some("dest"))
}
