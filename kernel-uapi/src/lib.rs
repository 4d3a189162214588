//! Linux fence ioctls.
