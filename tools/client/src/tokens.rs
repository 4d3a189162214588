//! EGL's tokens, under their C names. All are `EGLenum`; the raw functions that want an `EGLint` need a cast.

use crate::raw::EGLenum;

pub const EGL_FALSE: EGLenum = 0;
pub const EGL_TRUE: EGLenum = 1;
pub const EGL_NO_NATIVE_FENCE_FD_ANDROID: i32 = -1;

pub const EGL_SUCCESS: EGLenum = 0x3000;
pub const EGL_NONE: EGLenum = 0x3038;
pub const EGL_VENDOR: EGLenum = 0x3053;
pub const EGL_VERSION: EGLenum = 0x3054;
pub const EGL_EXTENSIONS: EGLenum = 0x3055;
pub const EGL_CLIENT_APIS: EGLenum = 0x308D;

pub const EGL_ALPHA_SIZE: EGLenum = 0x3021;
pub const EGL_BLUE_SIZE: EGLenum = 0x3022;
pub const EGL_GREEN_SIZE: EGLenum = 0x3023;
pub const EGL_RED_SIZE: EGLenum = 0x3024;
pub const EGL_NATIVE_VISUAL_ID: EGLenum = 0x302E;
pub const EGL_SURFACE_TYPE: EGLenum = 0x3033;
pub const EGL_PBUFFER_BIT: EGLenum = 0x0001;
pub const EGL_WINDOW_BIT: EGLenum = 0x0004;
pub const EGL_RENDERABLE_TYPE: EGLenum = 0x3040;
pub const EGL_OPENGL_ES2_BIT: EGLenum = 0x0004;
pub const EGL_OPENGL_BIT: EGLenum = 0x0008;
pub const EGL_HEIGHT: EGLenum = 0x3056;
pub const EGL_WIDTH: EGLenum = 0x3057;
pub const EGL_DRAW: EGLenum = 0x3059;

pub const EGL_OPENGL_ES_API: EGLenum = 0x30A0;
pub const EGL_OPENGL_API: EGLenum = 0x30A2;
pub const EGL_CONTEXT_MAJOR_VERSION: EGLenum = 0x3098;
pub const EGL_CONTEXT_MINOR_VERSION: EGLenum = 0x30FB;

pub const EGL_PLATFORM_DEVICE_EXT: EGLenum = 0x313F;
pub const EGL_PLATFORM_GBM_KHR: EGLenum = 0x31D7;
pub const EGL_PLATFORM_SURFACELESS_MESA: EGLenum = 0x31DD;
pub const EGL_PLATFORM_WAYLAND_KHR: EGLenum = 0x31D8;
pub const EGL_PLATFORM_X11_KHR: EGLenum = 0x31D5;
pub const EGL_DEVICE_EXT: EGLenum = 0x322C;
pub const EGL_DRM_DEVICE_FILE_EXT: EGLenum = 0x3233;
pub const EGL_DRM_RENDER_NODE_FILE_EXT: EGLenum = 0x3377;

pub const EGL_NATIVE_PIXMAP_KHR: EGLenum = 0x30B0;
pub const EGL_GL_RENDERBUFFER: EGLenum = 0x30B9;
pub const EGL_LINUX_DMA_BUF_EXT: EGLenum = 0x3270;
pub const EGL_LINUX_DRM_FOURCC_EXT: EGLenum = 0x3271;
pub const EGL_DMA_BUF_PLANE0_FD_EXT: EGLenum = 0x3272;
pub const EGL_DMA_BUF_PLANE0_OFFSET_EXT: EGLenum = 0x3273;
pub const EGL_DMA_BUF_PLANE0_PITCH_EXT: EGLenum = 0x3274;

pub const EGL_SYNC_FLUSH_COMMANDS_BIT: EGLenum = 0x0001;
pub const EGL_SYNC_PRIOR_COMMANDS_COMPLETE: EGLenum = 0x30F0;
pub const EGL_SYNC_STATUS: EGLenum = 0x30F1;
pub const EGL_SIGNALED: EGLenum = 0x30F2;
pub const EGL_UNSIGNALED: EGLenum = 0x30F3;
pub const EGL_TIMEOUT_EXPIRED: EGLenum = 0x30F5;
pub const EGL_CONDITION_SATISFIED: EGLenum = 0x30F6;
pub const EGL_SYNC_TYPE: EGLenum = 0x30F7;
pub const EGL_SYNC_CONDITION: EGLenum = 0x30F8;
pub const EGL_SYNC_FENCE: EGLenum = 0x30F9;
pub const EGL_SYNC_REUSABLE_KHR: EGLenum = 0x30FA;
pub const EGL_SYNC_CLIENT_EXT: EGLenum = 0x3364;
pub const EGL_SYNC_CLIENT_SIGNAL_EXT: EGLenum = 0x3365;
pub const EGL_CL_EVENT_HANDLE: EGLenum = 0x309C;
pub const EGL_SYNC_CL_EVENT: EGLenum = 0x30FE;
pub const EGL_SYNC_CL_EVENT_COMPLETE: EGLenum = 0x30FF;
pub const EGL_SYNC_NATIVE_FENCE_ANDROID: EGLenum = 0x3144;
pub const EGL_SYNC_NATIVE_FENCE_FD_ANDROID: EGLenum = 0x3145;
pub const EGL_SYNC_NATIVE_FENCE_SIGNALED_ANDROID: EGLenum = 0x3146;

pub const EGL_SYNC_METAL_SHARED_EVENT_ANGLE: EGLenum = 0x34D8;
pub const EGL_SYNC_METAL_SHARED_EVENT_OBJECT_ANGLE: EGLenum = 0x34D9;
pub const EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_LO_ANGLE: EGLenum = 0x34DA;
pub const EGL_SYNC_METAL_SHARED_EVENT_SIGNAL_VALUE_HI_ANGLE: EGLenum = 0x34DB;
pub const EGL_SYNC_METAL_SHARED_EVENT_SIGNALED_ANGLE: EGLenum = 0x34DC;

pub const EGL_OBJECT_THREAD_KHR: EGLenum = 0x33B0;
pub const EGL_OBJECT_DISPLAY_KHR: EGLenum = 0x33B1;
pub const EGL_OBJECT_CONTEXT_KHR: EGLenum = 0x33B2;
pub const EGL_OBJECT_SURFACE_KHR: EGLenum = 0x33B3;
pub const EGL_OBJECT_SYNC_KHR: EGLenum = 0x33B5;
pub const EGL_DEBUG_MSG_CRITICAL_KHR: EGLenum = 0x33B9;
pub const EGL_DEBUG_MSG_ERROR_KHR: EGLenum = 0x33BA;
pub const EGL_DEBUG_MSG_WARN_KHR: EGLenum = 0x33BB;
pub const EGL_DEBUG_MSG_INFO_KHR: EGLenum = 0x33BC;
