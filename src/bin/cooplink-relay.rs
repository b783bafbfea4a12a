//! `cooplink relay` as a program of its own.

fn main() -> std::process::ExitCode {
    cooplink::main(Some("relay"))
}
