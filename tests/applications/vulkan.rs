//! lavapipe trades `SYNC_FD` semaphores with an ordinary user's Fenceline, which it does from Mesa 26 on.

use std::fs;

use fenceline_tests::{Need, Test, test};

use crate::process::{Process, on_fenceline};
use crate::session::{PATIENCE, built};

const LAVAPIPE: &str = "/usr/share/vulkan/icd.d/lvp_icd.json";

pub fn is_mesa_26() -> bool {
    let mut libraries = fs::read_dir("/usr/lib/x86_64-linux-gnu").unwrap().flatten();
    libraries.any(|file| file.file_name().to_string_lossy().starts_with("libgallium-26."))
}

pub fn tests() -> Vec<Test> {
    vec![test!(lavapipe_trades_sync_files_both_ways).needs(&[Need::Vgem, Need::NotRoot]).time_limit(PATIENCE)]
}

fn lavapipe_trades_sync_files_both_ways() {
    // Slower and slower frames, until each outlasts its export.
    let all_were_pending = ["30", "120", "480"].into_iter().any(|turns| {
        let mut command = on_fenceline(&built("gl-vulkan-gl"));
        command.args(["4", turns]).env("FENCELINE_FENCES", "vgem").env("VK_DRIVER_FILES", LAVAPIPE);
        let program = Process::start(&mut command).finished();
        program.assert_on_fenceline();
        let output = program.output();
        eprintln!("{output}");
        for words in ["Vulkan on llvmpipe", "fences=vgem", "4 frames, 0 wrong, 4 sync_files came back"] {
            assert!(output.contains(words), "it never said '{words}'");
        }
        output.contains(" 4 went out pending")
    });
    assert!(all_were_pending);
}
