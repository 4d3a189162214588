//! libglvnd's vendor manifests.

use std::path::Path;
use std::{fs, io};

/// The variable that gives libglvnd its manifests, in order and separated by colons.
pub const VARIABLE: &str = "__EGL_VENDOR_LIBRARY_FILENAMES";

/// What Mesa's own manifest names.
pub const MESA: &str = "libEGL_mesa.so.0";

/// Writes a manifest that names `library`, by its path or its soname.
pub fn write(manifest: &Path, library: impl AsRef<Path>) -> io::Result<()> {
    let library = library.as_ref().to_str().ok_or_else(|| io::Error::other("a manifest needs a path in UTF-8"))?;
    let text = serde_json::json!({ "file_format_version": "1.0.0", "ICD": { "library_path": library } });
    fs::write(manifest, format!("{text:#}\n"))
}
