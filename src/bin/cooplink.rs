//! The `cooplink` command.

fn main() -> std::process::ExitCode {
    cooplink::main(None)
}
