//! An EGL driver for Linux DRM.
