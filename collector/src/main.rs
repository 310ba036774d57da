fn main() -> std::process::ExitCode {
    fieldscope::cli::main()
}
