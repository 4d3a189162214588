#[path = "tools/generate/gl.rs"]
mod gl;

const ALLOWLIST: &str = "src/hold/allowlist.txt";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed={ALLOWLIST}");
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libEGL_fenceline.so.0");
    // libglvnd unloads its vendors while a thread of ours, or an OpenCL callback, may still be live.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");

    let generated = gl::generate(str::from_utf8(khronos_api::GL_XML)?, &std::fs::read_to_string(ALLOWLIST)?)?;
    let directory = std::path::PathBuf::from(std::env::var_os("OUT_DIR").ok_or("cargo did not set OUT_DIR")?);
    std::fs::write(directory.join("calls.rs"), generated.calls)?;
    Ok(std::fs::write(directory.join("entries.rs"), generated.entries)?)
}
