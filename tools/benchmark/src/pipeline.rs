//! A producer that works on while its frame is drawn, against one that calls `glFinish`.
//!
//! For each frame the producer computes, draws for as long on one llvmpipe thread, and tells a consumer in another
//! process. On Fenceline the message has the frame's fence fd, which the consumer polls. So the limit is 0.5, given
//! two idle cores.

use std::hint::black_box;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::{Duration, Instant};

use fenceline_client::gl::{GL_TRIANGLES, gl};
use fenceline_client::{Api, Context, Display, FOREVER, fd, link_program};

use crate::Result;
use crate::ratios::{Rounds, Row};
use crate::vendors::{Vendor, Vendors};
use crate::worker::Worker;

const TITLE: &str = "A frame of a pipeline, against glFinish";

const SIDE: i32 = 128;
const DRAWING: Duration = Duration::from_millis(10);
/// A turn starts and ends with an empty pipeline, which costs half a frame.
const FRAMES_IN_A_TURN: u64 = 30;
const ROUNDS_IN_A_SET: usize = 3;
/// The producer is never more frames ahead of the consumer.
const BUFFERS: u64 = 3;

const VERTEX_SHADER: &str = "#version 300 es
void main() { gl_Position = vec4(gl_VertexID == 1 ? 3.0 : -1.0, gl_VertexID == 2 ? 3.0 : -1.0, 0.0, 1.0); }";

const FRAGMENT_SHADER: &str = "#version 300 es
precision highp float;
uniform highp int turns;
out vec4 result;
void main() {
    float x = gl_FragCoord.x + gl_FragCoord.y;
    for (int i = 0; i < turns; i++) x = sqrt(x + 2.0);
    result = vec4(x / 4.0);
}";

/// The size of a frame. It is measured once, so that every process does the same work.
#[derive(clap::Args)]
pub struct Load {
    /// Of the shader's loop.
    turns: i32,
    /// Of the producer's own loop.
    steps: u64,
}

struct Canvas {
    context: Context,
    turns: i32,
}

impl Canvas {
    fn new() -> Result<Self> {
        let context = Context::with(Display::surfaceless()?.initialize()?, Api::Gles, SIDE, SIDE)?;
        let program = link_program(VERTEX_SHADER, FRAGMENT_SHADER).ok_or("the shaders do not link")?;
        // SAFETY: the name is a C string.
        let turns = unsafe {
            gl().glUseProgram(program);
            gl().glGetUniformLocation(program, c"turns".as_ptr())
        };
        Ok(Self { context, turns })
    }

    fn draw(&self, turns: i32) {
        // SAFETY: the shaders read no vertex arrays.
        unsafe {
            gl().glUniform1i(self.turns, turns);
            gl().glDrawArrays(GL_TRIANGLES, 0, 3);
        }
    }
}

/// The producer's own work.
#[inline(never)]
fn compute(steps: u64) {
    black_box((0..black_box(steps)).fold(1_u64, |state, step| (state ^ state >> 7).wrapping_mul(step | 1)));
}

/// Noise only ever adds time.
fn least_seconds(work: impl Fn()) -> f64 {
    let time = |_| {
        let start = Instant::now();
        work();
        start.elapsed().as_secs_f64()
    };
    (0..9).map(time).fold(f64::MAX, f64::min)
}

/// Prints the [`Load`] for this machine, or nothing on a GPU.
pub fn print_load() -> Result<()> {
    let canvas = Canvas::new()?;
    if !canvas.context.renderer().starts_with("llvmpipe") {
        return Ok(());
    }
    let drawing = |turns| {
        least_seconds(|| {
            canvas.draw(turns);
            canvas.context.finish();
        })
    };
    let turns = (0..3).fold(16, |turns, _| (f64::from(turns) * DRAWING.as_secs_f64() / drawing(turns)).ceil() as i32);
    let seconds = drawing(turns);
    let steps = (0..2).fold(1e6, |steps, _| steps * seconds / least_seconds(|| compute(steps as u64)));
    println!("{turns} {steps:.0}");
    Ok(())
}

/// Answers each frame once it is drawn.
pub fn consume() -> Result<()> {
    let producer = UnixStream::from(std::io::stdin().as_fd().try_clone_to_owned()?);
    while let Ok((frame, fences)) = fd::receive(&producer) {
        for fence in fences {
            fd::is_readable_within(fence, FOREVER)?.then_some(()).ok_or("a fence failed")?;
        }
        fd::send(&producer, frame, &[])?;
    }
    Ok(())
}

/// Serves a [`Worker`].
pub fn produce(load: &Load) -> Result<()> {
    let canvas = Canvas::new()?;
    let display = canvas.context.display();
    let exports = display.vendor()?.starts_with("Fenceline");
    if exports && !display.has_extension("EGL_ANDROID_native_fence_sync") {
        println!("0");
        return Ok(());
    }
    let (consumer, theirs) = UnixStream::pair()?;
    let mut child =
        Command::new(std::env::current_exe()?).args(["child", "consumer"]).stdin(OwnedFd::from(theirs)).spawn()?;
    let hand_over = |frame| -> Result<()> {
        if !exports {
            canvas.context.finish();
            return Ok(fd::send(&consumer, frame, &[])?);
        }
        let sync = display.native_fence()?;
        canvas.context.flush();
        fd::send(&consumer, frame, &[sync.dup_fence()?.as_fd()])?;
        Ok(sync.destroy()?)
    };

    println!("1");
    for line in std::io::stdin().lines() {
        let (frames, start) = (line?.parse::<u64>()? * FRAMES_IN_A_TURN, Instant::now());
        for frame in 0..frames + BUFFERS {
            if frame >= BUFFERS {
                fd::receive(&consumer)?;
            }
            if frame < frames {
                compute(load.steps);
                canvas.draw(load.turns);
                hand_over(frame)?;
            }
        }
        println!("{}", start.elapsed().as_nanos() / u128::from(FRAMES_IN_A_TURN));
    }
    drop(consumer);
    Ok(child.wait().map(drop)?)
}

pub fn measure(vendors: &Vendors, only: &str, sets: usize) -> Result<Option<Row>> {
    if !TITLE.contains(only) {
        return Ok(None);
    }
    let is_guest = std::env::var_os("FENCELINE_TEST_MACHINE").is_some_and(|machine| machine != "host");
    let source = std::env::var("FENCELINE_FENCES").unwrap_or(if is_guest { "sw_sync" } else { "socket" }.to_owned());
    let child = |vendor, role| -> Result<Command> {
        let mut command = vendors.child(vendor, role)?;
        command.env("LP_NUM_THREADS", "1").env("FENCELINE_FENCES", &source);
        Ok(command)
    };
    let load = String::from_utf8(child(Vendor::Mesa, "load")?.output()?.stdout)?;
    if load.is_empty() {
        eprintln!("not measured, since llvmpipe does not render here: {TITLE}");
        return Ok(None);
    }
    let mut rounds = Rounds::default();
    for _ in 0..sets {
        let start = |vendor| Worker::spawn(child(vendor, "producer")?.args(load.split_whitespace()));
        let workers: Result<Option<Vec<Worker>>> =
            [Vendor::Mesa, Vendor::Fenceline, Vendor::Mesa].into_iter().map(start).collect();
        let Some(mut workers) = workers? else {
            eprintln!("not measured, since FENCELINE_FENCES={source} gives no fence fds here: {TITLE}");
            return Ok(None);
        };
        for _ in 0..ROUNDS_IN_A_SET {
            rounds.play(workers.len(), |side| workers[side].turn())?;
        }
    }
    eprintln!("the pipeline's fence fds came from {source}");
    Ok(Some(rounds.into_row(TITLE)))
}
