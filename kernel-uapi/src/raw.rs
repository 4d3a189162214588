//! The kernel's structs and opcodes, under the kernel's names.

#![allow(non_camel_case_types)]

use rustix::ioctl::Opcode;
use rustix::ioctl::opcode::{read_write, write};

/// Declares a C struct, and for the tests the facts that its C twin must share.
macro_rules! c_struct {
    ($name:ident { $($field:ident: $type:ty),+ $(,)? }) => {
        #[repr(C)]
        #[derive(Debug, Default)]
        pub struct $name {
            $(pub $field: $type),+
        }

        #[cfg(test)]
        impl $name {
            pub(crate) fn facts() -> Vec<(String, usize)> {
                let name = stringify!($name);
                vec![
                    (format!("sizeof(struct {name})"), size_of::<Self>()),
                    (format!("_Alignof(struct {name})"), align_of::<Self>()),
                    $(
                        (
                            format!("offsetof(struct {name}, {})", stringify!($field)),
                            std::mem::offset_of!(Self, $field),
                        ),
                        (format!("sizeof(((struct {name} *)0)->{})", stringify!($field)), size_of::<$type>()),
                    )+
                ]
            }
        }
    };
}

// linux/sync_file.h
c_struct!(sync_merge_data { name: [u8; 32], fd2: i32, fence: i32, flags: u32, pad: u32 });
c_struct!(sync_file_info { name: [u8; 32], status: i32, flags: u32, num_fences: u32, pad: u32, sync_fence_info: u64 });
c_struct!(sync_fence_info { obj_name: [u8; 32], driver_name: [u8; 32], status: i32, flags: u32, timestamp_ns: u64 });
pub const SYNC_IOC_MERGE: Opcode = read_write::<sync_merge_data>(b'>', 3);
pub const SYNC_IOC_FILE_INFO: Opcode = read_write::<sync_file_info>(b'>', 4);

// linux/dma-buf.h
c_struct!(dma_buf_export_sync_file { flags: u32, fd: i32 });
pub const DMA_BUF_SYNC_RW: u32 = 3;
pub const DMA_BUF_IOCTL_EXPORT_SYNC_FILE: Opcode = read_write::<dma_buf_export_sync_file>(b'b', 2);

// linux/udmabuf.h
c_struct!(udmabuf_create { memfd: u32, flags: u32, offset: u64, size: u64 });
pub const UDMABUF_FLAGS_CLOEXEC: u32 = 1;
pub const UDMABUF_CREATE: Opcode = write::<udmabuf_create>(b'u', 0x42);

// drm/drm.h. Linux 6.16 appends a field to the struct; the size in the opcode tells the kernel to take it as 0.
c_struct!(drm_syncobj_handle { handle: u32, flags: u32, fd: i32, pad: u32 });
pub const DRM_SYNCOBJ_FD_TO_HANDLE_FLAGS_IMPORT_SYNC_FILE: u32 = 1;
pub const DRM_IOCTL_SYNCOBJ_FD_TO_HANDLE: Opcode = read_write::<drm_syncobj_handle>(b'd', 0xC2);

// drm/vgem_drm.h
c_struct!(drm_vgem_fence_attach { handle: u32, flags: u32, out_fence: u32, pad: u32 });
c_struct!(drm_vgem_fence_signal { fence: u32, flags: u32 });
pub const VGEM_FENCE_WRITE: u32 = 1;
pub const DRM_IOCTL_VGEM_FENCE_ATTACH: Opcode = read_write::<drm_vgem_fence_attach>(b'd', 0x41);
pub const DRM_IOCTL_VGEM_FENCE_SIGNAL: Opcode = write::<drm_vgem_fence_signal>(b'd', 0x42);

// drivers/dma-buf/sw_sync.c: a debugging interface, so it has no header.
c_struct!(sw_sync_create_fence_data { value: u32, name: [u8; 32], fence: i32 });
pub const SW_SYNC_IOC_CREATE_FENCE: Opcode = read_write::<sw_sync_create_fence_data>(b'W', 0);
pub const SW_SYNC_IOC_INC: Opcode = write::<u32>(b'W', 1);
