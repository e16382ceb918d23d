//! The `runoff` command: the node library with the standard runtime.

mod standard;

fn main() -> std::process::ExitCode {
    runoff_node::main(standard::runtime())
}
