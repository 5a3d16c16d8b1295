//! The `keep` command.

fn main() -> std::process::ExitCode {
    tower_keep::run_keep_command()
}
