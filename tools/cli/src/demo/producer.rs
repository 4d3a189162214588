//! The side that draws. The consumer starts it, with a socket as its standard input.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::process::ExitCode;

use anyhow::{Result, ensure};
use fenceline_client::fd;

use super::buffer::Buffer;
use super::device::Device;
use super::link::{Link, PeerLost, await_own};
use super::picture::{Painter, Verdict};
use super::{BUFFERS, Plan, Side};

pub fn main(plan: &str) -> Result<ExitCode> {
    nix::sys::prctl::set_name(c"producer")?;
    let plan: Plan = serde_json::from_str(plan)?;
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    let device = Device::open(plan.layout.node.as_deref(), plan.layout.size)?;
    let (_, fds) = fd::receive(&socket)?;
    let buffers =
        fds.into_iter().map(|fd| Buffer::import(device.display, &plan.layout, fd)).collect::<Result<Vec<_>>>()?;
    let painter = Painter::new()?;
    let mut link = Link::new(device.display, socket, &plan)?;

    let outcome = produce(&plan, &buffers, &painter, &mut link);
    link.release()?;
    if let Err(error) = outcome {
        let lost: PeerLost = error.downcast()?;
        plan.mode.say(format_args!("lost the consumer ({lost}), and released its fences"));
        draw_alone(&device, &painter, &plan)?;
        plan.mode.say(format_args!("the producer went on, and drew a frame alone"));
    }
    Ok(ExitCode::SUCCESS)
}

fn produce(plan: &Plan, buffers: &[Buffer], painter: &Painter, link: &mut Link) -> Result<()> {
    for frame in plan.frames.clone() {
        let buffer = &buffers[frame as usize % BUFFERS];
        // The buffer is ours again once the consumer has released the frame that it held.
        if let Some(held) = frame.checked_sub(BUFFERS as u64).filter(|held| plan.frames.contains(held)) {
            link.wait(held)?;
        }
        painter.draw(frame, buffer);
        buffer.publish();
        plan.die_if_asked(Side::Producer, frame);
        link.signal(frame)?;
    }
    link.wait(*plan.frames.end())
}

/// Shows that the context and its fences have outlived the peer.
fn draw_alone(device: &Device, painter: &Painter, plan: &Plan) -> Result<()> {
    painter.draw(1, &Buffer::private(plan.layout.size)?);
    let fence = device.display.fence()?;
    await_own(fence, plan.timeout)?;
    fence.destroy()?;
    ensure!(Verdict::of(&device.context.pixels(), plan.layout.size, 1) == Verdict::Right, "the frame is wrong");
    Ok(())
}
