//! Has the C compiler check each size, alignment, offset and constant in `raw` against the kernel's own text.
//!
//! Under emulation, `CC` names the cross compiler.

use std::io::Write;
use std::process::{Command, Stdio};

use crate::raw::*;

macro_rules! constants {
    ($($name:ident),+) => {
        vec![$((stringify!($name).to_owned(), $name as usize)),+]
    };
}

fn compiler_agrees(prelude: &str, facts: &[(String, usize)]) -> bool {
    let mut source = format!("#include <stddef.h>\n#include <sys/ioctl.h>\n#include <linux/types.h>\n{prelude}\n");
    for (expression, value) in facts {
        source += &format!("_Static_assert(({expression}) == {value}u, \"{expression}\");\n");
    }
    let mut compiler = Command::new(std::env::var_os("CC").unwrap_or("cc".into()))
        .args(["-fsyntax-only", "-I/usr/include/libdrm", "-xc", "-"])
        .stdin(Stdio::piped())
        .spawn()
        .expect("a C compiler");
    compiler.stdin.take().unwrap().write_all(source.as_bytes()).unwrap();
    compiler.wait().unwrap().success()
}

#[test]
fn structs_and_opcodes_match_the_installed_headers() {
    let headers = ["linux/sync_file.h", "linux/dma-buf.h", "linux/udmabuf.h"];
    let facts = [
        sync_merge_data::facts(),
        sync_file_info::facts(),
        sync_fence_info::facts(),
        dma_buf_export_sync_file::facts(),
        udmabuf_create::facts(),
        constants![SYNC_IOC_MERGE, SYNC_IOC_FILE_INFO, DMA_BUF_SYNC_RW, DMA_BUF_IOCTL_EXPORT_SYNC_FILE],
        constants![UDMABUF_FLAGS_CLOEXEC, UDMABUF_CREATE],
    ];
    assert!(compiler_agrees(&headers.map(|header| format!("#include <{header}>\n")).concat(), &facts.concat()));
}

#[test]
fn the_syncobj_request_matches_libdrms_header() {
    let facts = [
        drm_syncobj_handle::facts(),
        constants![DRM_SYNCOBJ_FD_TO_HANDLE_FLAGS_IMPORT_SYNC_FILE, DRM_IOCTL_SYNCOBJ_FD_TO_HANDLE],
    ];
    assert!(compiler_agrees("#include <drm.h>", &facts.concat()));
}

#[test]
fn a_wrong_fact_is_refused() {
    assert!(!compiler_agrees("#include <linux/udmabuf.h>", &[("sizeof(struct udmabuf_create)".to_owned(), 1)]));
}

/// Debian 12 installs no header for vgem, and sw_sync has none anywhere.
#[test]
#[ignore = "needs Debian's linux-source-6.12 package"]
fn vgem_and_sw_sync_match_the_kernels_source() {
    let output = Command::new("tar")
        .args(["-xOf", "/usr/src/linux-source-6.12.tar.xz", "--occurrence"])
        .args(["linux-source-6.12/drivers/dma-buf/sw_sync.c", "linux-source-6.12/include/uapi/drm/vgem_drm.h"])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8(output.stdout).unwrap();
    let from = |start: &str| &text[text.find(start).unwrap()..];
    let sw_sync = from("struct sw_sync_create_fence_data {");
    let sw_sync = &sw_sync[..sw_sync.find("#define SW_SYNC_GET_DEADLINE").unwrap()];
    let facts = [
        sw_sync_create_fence_data::facts(),
        drm_vgem_fence_attach::facts(),
        drm_vgem_fence_signal::facts(),
        constants![SW_SYNC_IOC_CREATE_FENCE, SW_SYNC_IOC_INC],
        constants![VGEM_FENCE_WRITE, DRM_IOCTL_VGEM_FENCE_ATTACH, DRM_IOCTL_VGEM_FENCE_SIGNAL],
    ];
    assert!(compiler_agrees(&format!("{sw_sync}\n{}", from("#ifndef _UAPI_VGEM_DRM_H_")), &facts.concat()));
}
