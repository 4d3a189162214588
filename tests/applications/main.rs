fn main() -> std::process::ExitCode {
    fenceline_tests::run([])
}
