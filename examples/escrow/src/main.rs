fn main() -> std::process::ExitCode {
    runoff_node::main(escrow_chain::runtime())
}
