//! The entries of a dispatch table that block until the hold has ended.
//!
//! One thunk serves a command of any signature: it saves the argument registers, calls [`block`], and jumps to the
//! result. No GL command takes a vector, so the low half of each floating-point register is enough.

use super::dispatch::GLAPI;
use super::{context, gl};
use crate::host::guard;

/// More than any Mesa has.
const SLOTS: usize = 2560;
const STRIDE: usize = 16;

/// `None` if there is no thunk for it.
pub fn address(slot: usize) -> Option<usize> {
    let is_written = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));
    (is_written && slot < SLOTS).then(|| (thunks as *const ()).expose_provenance() + slot * STRIDE)
}

/// Blocks the call that came through `slot`, and returns the function that is to take it afterwards.
extern "C" fn block(slot: usize) -> usize {
    extern "C" fn nothing() -> usize {
        0
    }
    let function = guard(None, || {
        let glapi = GLAPI.as_ref()?;
        // Of a command's aliases, the core name is the shortest, and so sorts first.
        let name = || gl::names(gl::ALL).find(|name| glapi.slot(name) == Some(slot))?.to_str().ok();
        context::leave_table(&|| name().unwrap_or("gl"));
        // SAFETY: the thread has a table of Mesa's now, and that has this slot.
        Some(unsafe { *std::ptr::with_exposed_provenance::<usize>(glapi.table()?).add(slot) })
    });
    function.unwrap_or(nothing as *const () as usize)
}

#[cfg(target_arch = "x86_64")]
#[unsafe(naked)]
extern "C" fn thunks() {
    std::arch::naked_asm!(
        ".set .Lslot, 0",
        ".rept {slots}",
        "endbr64",
        // mov eax, slot; jmp 2f; and padding, in bytes so that each has the same length.
        ".byte 0xB8", ".long .Lslot",
        ".byte 0xE9", ".long 2f - . - 4",
        ".byte 0xCC, 0xCC",
        ".set .Lslot, .Lslot + 1",
        ".endr",
        "2:",
        "push rbp", "mov rbp, rsp",
        "push rdi", "push rsi", "push rdx", "push rcx", "push r8", "push r9",
        "sub rsp, 64",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7", "movsd qword ptr [rsp + 8 * \\n], xmm\\n", ".endr",
        "mov edi, eax",
        "call {block}",
        ".irp n, 0, 1, 2, 3, 4, 5, 6, 7", "movsd xmm\\n, qword ptr [rsp + 8 * \\n]", ".endr",
        "add rsp, 64",
        "pop r9", "pop r8", "pop rcx", "pop rdx", "pop rsi", "pop rdi", "pop rbp",
        "jmp rax",
        slots = const SLOTS,
        block = sym block,
    )
}

#[cfg(target_arch = "aarch64")]
#[unsafe(naked)]
extern "C" fn thunks() {
    std::arch::naked_asm!(
        ".set .Lslot, 0",
        ".rept {slots}",
        // The hint is `bti c`, which an older processor skips.
        "hint #34", "mov x9, #.Lslot", "b 2f", "nop",
        ".set .Lslot, .Lslot + 1",
        ".endr",
        "2:",
        "stp x29, x30, [sp, #-144]!", "mov x29, sp",
        "stp x0, x1, [sp, #16]", "stp x2, x3, [sp, #32]", "stp x4, x5, [sp, #48]", "stp x6, x7, [sp, #64]",
        "stp d0, d1, [sp, #80]", "stp d2, d3, [sp, #96]", "stp d4, d5, [sp, #112]", "stp d6, d7, [sp, #128]",
        "mov x0, x9",
        "bl {block}",
        // Only through x16 or x17 may a jump land where a call would.
        "mov x16, x0",
        "ldp x0, x1, [sp, #16]", "ldp x2, x3, [sp, #32]", "ldp x4, x5, [sp, #48]", "ldp x6, x7, [sp, #64]",
        "ldp d0, d1, [sp, #80]", "ldp d2, d3, [sp, #96]", "ldp d4, d5, [sp, #112]", "ldp d6, d7, [sp, #128]",
        "ldp x29, x30, [sp], #144",
        "br x16",
        slots = const SLOTS,
        block = sym block,
    )
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
extern "C" fn thunks() {
    block(0);
}
