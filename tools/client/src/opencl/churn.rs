//! OpenCL work that takes a chosen time, so that its event is really pending.

use std::time::{Duration, Instant};

use super::{Argument, Buffer, Context, Event, Kernel, Queue, Result};

/// A kernel that keeps the device busy for a chosen time, and whose result the CPU can predict.
pub struct Churn {
    kernel: Kernel,
    output: Buffer,
}

impl Churn {
    /// llvmpipe cuts a loop short at 65,535 rounds, so a longer run takes more groups instead.
    const ROUNDS: u32 = 20_000;

    /// Every item but the first has a store that it almost never makes, so that no compiler drops its loop.
    const SOURCE: &str = "
        kernel void churn(global uint *out, uint seed, uint rounds) {
            uint x = seed + get_global_id(0);
            for (uint i = 0; i < rounds; i++)
                x = (x ^ (x >> 15)) * 1664525u + 1013904223u;
            if (get_global_id(0) == 0)
                out[0] = x;
            else if (x == seed)
                out[1] = x;
        }";

    pub fn new(context: &Context) -> Result<Self> {
        Ok(Self { kernel: context.kernel(Self::SOURCE, "churn")?, output: context.buffer(&[0; 2])? })
    }

    /// Queues a run, unflushed. One group is the shortest.
    pub fn enqueue(&mut self, queue: &Queue, seed: u32, groups: usize, after: &[&Event]) -> Result<Event> {
        let arguments = [Argument::Buffer(&self.output), Argument::Word(seed), Argument::Word(Self::ROUNDS)];
        // SAFETY: the kernel writes two words at most, and `output` holds two.
        unsafe { queue.run(&mut self.kernel, &arguments, groups, after) }
    }

    /// Measures how many groups take about `time`.
    pub fn groups_for(&mut self, queue: &Queue, time: Duration) -> Result<usize> {
        // The first run pays for compiling.
        self.enqueue(queue, 0, 1, &[])?.wait()?;
        let mut groups = 4;
        loop {
            let start = Instant::now();
            self.enqueue(queue, 0, groups, &[])?.wait()?;
            let taken = start.elapsed();
            if taken >= time / 8 {
                return Ok((groups as f64 * time.div_duration_f64(taken)).ceil() as usize);
            }
            groups *= 2;
        }
    }

    /// What the last finished run wrote.
    pub fn result(&self, queue: &Queue) -> Result<u32> {
        queue.read(&self.output).map(|[word]| word)
    }

    /// Queues a read of the result, unflushed.
    ///
    /// # Safety
    /// `word` is writable, and otherwise unused, until the read has ended.
    pub unsafe fn read_later(&self, queue: &Queue, word: *mut u32) -> Result<Event> {
        // SAFETY: the caller's contract.
        unsafe { queue.read_later(&self.output, word) }
    }

    /// What a run from `seed` writes.
    pub fn expected(seed: u32) -> u32 {
        (0..Self::ROUNDS).fold(seed, |x, _| (x ^ (x >> 15)).wrapping_mul(1_664_525).wrapping_add(1_013_904_223))
    }
}
