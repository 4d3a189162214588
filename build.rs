fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libEGL_fenceline.so.0");
    // libglvnd unloads its vendors while a thread of ours, or an OpenCL callback, may still be live.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
}
