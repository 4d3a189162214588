//! The first 64 render nodes have the minors 128 to 191. From Linux 6.12 on, later ones get any minor above.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, chown};
use std::path::PathBuf;

use fenceline_tests::prelude::*;
use fenceline_tests::{Machine, VirtioGpu, driver_info, find_node};

use crate::uses::{BEYOND_MESA, ON_MESA_TOO, Outside, Program, start};

pub fn tests() -> Vec<Test> {
    tests![a_render_node_above_minor_191_has_every_use.needs(&[
        Need::On(&[Machine::Virtio]),
        Need::Syncobjs,
        Need::Kms
    ])]
}

fn node() -> PathBuf {
    find_node("renderD", "virtio_gpu").unwrap()
}

/// Gives the later tests their nodes back, however this one ends.
struct Restore(Vec<(PathBuf, fs::Metadata)>);

impl Drop for Restore {
    fn drop(&mut self) {
        VirtioGpu::find().unbind_and_bind();
        for (path, before) in &self.0 {
            chown(path, None, Some(before.gid()))
                .and_then(|()| fs::set_permissions(path, before.permissions()))
                .unwrap();
        }
    }
}

fn a_render_node_above_minor_191_has_every_use() {
    let nodes = [node(), find_node("card", "virtio_gpu").unwrap()];
    let _restore = Restore(nodes.map(|path| (path.clone(), path.metadata().unwrap())).into());
    // An unplugged device keeps its minors while it is open.
    let mut unplugged = Vec::new();
    while libc::minor(node().metadata().unwrap().rdev()) <= 191 {
        unplugged.push(File::open(node()).unwrap());
        VirtioGpu::find().unbind_and_bind();
    }
    let use_it = |_| {
        let program = Program::new(Outside::new(), start(Display::surfaceless().unwrap()));
        assert_eq!(program.failures(ON_MESA_TOO), []);
        if !fenceline_tests::gpu::is_on_mesa() {
            assert_eq!((driver_info().node, &*driver_info().timeline), (Some(node()), "drm"));
            assert_eq!(program.failures(BEYOND_MESA), []);
        }
        program.end();
    };
    Peer::report_on_mesa(use_it);
    Peer::spawn(use_it).join();
}
