//! EGL's tokens, less the `EGL_` prefix and the vendor suffix.

use super::{EGLBoolean, EGLenum, EGLint};

pub const FALSE: EGLBoolean = 0;
pub const TRUE: EGLBoolean = 1;
pub const SUCCESS: EGLint = 0x3000;
pub const CONFIG_ID: EGLint = 0x3028;
pub const NONE: EGLint = 0x3038;
pub const VENDOR: EGLint = 0x3053;
pub const EXTENSIONS: EGLint = 0x3055;
pub const LARGEST_PBUFFER: EGLint = 0x3058;
pub const DRAW: EGLint = 0x3059;
pub const READ: EGLint = 0x305A;
pub const RENDER_BUFFER: EGLint = 0x3086;
pub const CONTEXT_CLIENT_VERSION: EGLint = 0x3098;
pub const BUFFER_AGE: EGLint = 0x313D;

pub const PLATFORM_GBM: EGLenum = 0x31D7;
pub const PLATFORM_SURFACELESS: EGLenum = 0x31DD;
pub const DEVICE: EGLint = 0x322C;
pub const DRM_RENDER_NODE_FILE: EGLint = 0x3377;

pub const NATIVE_PIXMAP: EGLenum = 0x30B0;
pub const WAYLAND_BUFFER: EGLenum = 0x31D5;
pub const LINUX_DMA_BUF: EGLenum = 0x3270;

pub const SYNC_FLUSH_COMMANDS_BIT: EGLint = 1;
pub const TIMEOUT_EXPIRED: EGLint = 0x30F5;
pub const CONDITION_SATISFIED: EGLint = 0x30F6;
pub const NO_NATIVE_FENCE_FD: EGLint = -1;

pub const SYNC_STATUS: EGLenum = 0x30F1;
pub const SIGNALED: EGLenum = 0x30F2;
pub const UNSIGNALED: EGLenum = 0x30F3;
pub const SYNC_TYPE: EGLenum = 0x30F7;
pub const SYNC_CONDITION: EGLenum = 0x30F8;
pub const CL_EVENT_HANDLE: EGLenum = 0x309C;
pub const SYNC_NATIVE_FENCE_FD: EGLenum = 0x3145;
pub const SYNC_METAL_SHARED_EVENT_OBJECT: EGLenum = 0x34D9;
pub const SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_LO: EGLenum = 0x34DA;
pub const SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_HI: EGLenum = 0x34DB;

pub const SYNC_FENCE: EGLenum = 0x30F9;
pub const SYNC_REUSABLE: EGLenum = 0x30FA;
pub const SYNC_CL_EVENT: EGLenum = 0x30FE;
pub const SYNC_NATIVE_FENCE: EGLenum = 0x3144;
pub const SYNC_CLIENT: EGLenum = 0x3364;
pub const SYNC_METAL_SHARED_EVENT: EGLenum = 0x34D8;

pub const SYNC_PRIOR_COMMANDS_COMPLETE: EGLenum = 0x30F0;
pub const SYNC_CL_EVENT_COMPLETE: EGLenum = 0x30FF;
pub const SYNC_NATIVE_FENCE_SIGNALED: EGLenum = 0x3146;
pub const SYNC_CLIENT_SIGNAL: EGLenum = 0x3365;
pub const SYNC_METAL_SHARED_EVENT_SIGNALED: EGLenum = 0x34DC;

pub const OBJECT_THREAD: EGLenum = 0x33B0;
pub const OBJECT_DISPLAY: EGLenum = 0x33B1;
pub const OBJECT_SYNC: EGLenum = 0x33B5;

#[cfg(test)]
mod tests {
    #[test]
    fn every_token_has_the_value_that_the_headers_give_it() {
        let headers = ["/usr/include/EGL/egl.h", "/usr/include/EGL/eglext.h", "include/EGL/eglext_fenceline.h"];
        let headers = headers.map(|path| std::fs::read_to_string(path).unwrap()).concat();
        let defined: Vec<Vec<&str>> = headers.lines().map(|line| line.split_whitespace().collect()).collect();
        let number =
            |text: &str| text.strip_prefix("0x").map_or_else(|| text.parse(), |hex| i64::from_str_radix(hex, 16));
        for line in include_str!("tokens.rs").lines().filter_map(|line| line.strip_prefix("pub const ")) {
            let (name, value) =
                (line.split(':').next().unwrap(), line.rsplit(' ').next().unwrap().trim_end_matches(';'));
            let names =
                ["", "_KHR", "_EXT", "_MESA", "_ANDROID", "_ANGLE", "_WL"].map(|suffix| format!("EGL_{name}{suffix}"));
            let theirs = defined.iter().find_map(|words| match words[..] {
                ["#define", name, value] if names.iter().any(|ours| ours == name) => Some(value),
                _ => None,
            });
            assert_eq!(theirs.map(number), Some(number(value)), "{name}");
        }
    }
}
