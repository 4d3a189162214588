//! Making work in a context, and queueing it.

use std::ffi::{CString, c_void};
use std::ptr::{null, null_mut};

use opencl_sys::*;

use super::{Buffer, Context, Device, Error, Event, Kernel, Program, Queue, Result, check, cl, create};

impl Context {
    pub fn queue(&self, device: Device) -> Result<Queue> {
        // SAFETY: the context and the device are live.
        create(|code| unsafe { (cl().clCreateCommandQueue)(self.0, device.0, 0, code) }).map(Queue)
    }

    pub fn user_event(&self) -> Result<Event> {
        // SAFETY: the context is live.
        create(|code| unsafe { (cl().clCreateUserEvent)(self.0, code) }).map(Event)
    }

    /// A buffer that starts as a copy of `words`.
    pub fn buffer(&self, words: &[u32]) -> Result<Buffer> {
        let (flags, host) = (CL_MEM_READ_WRITE | CL_MEM_COPY_HOST_PTR, words.as_ptr().cast_mut().cast());
        // SAFETY: COPY_HOST_PTR only reads the slice, and only during the call.
        create(|code| unsafe { (cl().clCreateBuffer)(self.0, flags, size_of_val(words), host, code) }).map(Buffer)
    }

    /// Builds `source` and takes one kernel from it.
    pub fn kernel(&self, source: &str, name: &str) -> Result<Kernel> {
        let [source, name] = [source, name].map(|text| CString::new(text).map_err(|_| Error(CL_INVALID_VALUE)));
        let (source, name) = (source?, name?);
        let mut text = source.as_ptr();
        // SAFETY: the context and the program are live, and the strings outlive the calls that read them.
        unsafe {
            let program = create(|code| (cl().clCreateProgramWithSource)(self.0, 1, &mut text, null(), code));
            let program = Program(program?);
            check((cl().clBuildProgram)(program.0, 0, null(), c"".as_ptr(), None, null_mut()))?;
            create(|code| (cl().clCreateKernel)(program.0, name.as_ptr(), code)).map(Kernel)
        }
    }
}

/// A kernel's argument.
pub enum Argument<'a> {
    Buffer(&'a Buffer),
    Word(u32),
}

impl Queue {
    /// The work items in each group.
    pub const GROUP: usize = 64;

    fn enqueue(
        after: &[&Event],
        call: impl FnOnce(cl_uint, *const cl_event, *mut cl_event) -> cl_int,
    ) -> Result<Event> {
        let list: Vec<cl_event> = after.iter().map(|event| event.0).collect();
        let mut event = null_mut();
        check(call(list.len() as cl_uint, if list.is_empty() { null() } else { list.as_ptr() }, &mut event))?;
        Ok(Event(event))
    }

    /// A command that does nothing, once `after` and all earlier commands have completed.
    pub fn marker(&self, after: &[&Event]) -> Result<Event> {
        // SAFETY: the queue is live, and `enqueue` gives `count` live events.
        Self::enqueue(after, |count, list, out| unsafe { (cl().clEnqueueMarkerWithWaitList)(self.0, count, list, out) })
    }

    /// Queues `groups` work groups of a kernel.
    ///
    /// # Safety
    /// The kernel must stay within its buffers, since a CPU device runs it in this process.
    pub unsafe fn run(&self, kernel: &mut Kernel, with: &[Argument], groups: usize, after: &[&Event]) -> Result<Event> {
        for (index, argument) in (0..).zip(with) {
            let (size, value): (_, *const c_void) = match argument {
                Argument::Buffer(buffer) => (size_of::<cl_mem>(), (&raw const buffer.0).cast()),
                Argument::Word(word) => (size_of::<u32>(), (&raw const *word).cast()),
            };
            // SAFETY: `value` points at `size` bytes, which the call copies.
            check(unsafe { (cl().clSetKernelArg)(kernel.0, index, size, value) })?;
        }
        let items = groups * Self::GROUP;
        // SAFETY: the sizes have one dimension, `enqueue` gives live events, and the caller answers for the kernel.
        Self::enqueue(after, |count, list, out| unsafe {
            (cl().clEnqueueNDRangeKernel)(self.0, kernel.0, 1, null(), &items, &Self::GROUP, count, list, out)
        })
    }

    /// Reads the start of a buffer. It waits for this queue's earlier commands, and for no other queue's.
    pub fn read<const N: usize>(&self, buffer: &Buffer) -> Result<[u32; N]> {
        let mut words = [0; N];
        let (size, out) = (size_of_val(&words), words.as_mut_ptr().cast());
        // SAFETY: the read is blocking, and `out` has room for `size` bytes.
        check(unsafe { (cl().clEnqueueReadBuffer)(self.0, buffer.0, CL_TRUE, 0, size, out, 0, null(), null_mut()) })?;
        Ok(words)
    }

    /// Queues a read of a buffer's first word.
    ///
    /// # Safety
    /// `word` is writable, and otherwise unused, until the read has ended.
    pub unsafe fn read_later(&self, buffer: &Buffer, word: *mut u32) -> Result<Event> {
        // SAFETY: the queue and the buffer are live, and the caller answers for `word`.
        Self::enqueue(&[], |count, list, out| unsafe {
            (cl().clEnqueueReadBuffer)(self.0, buffer.0, CL_FALSE, 0, size_of::<u32>(), word.cast(), count, list, out)
        })
    }

    pub fn flush(&self) -> Result<()> {
        // SAFETY: the queue is live.
        check(unsafe { (cl().clFlush)(self.0) })
    }

    pub fn finish(&self) -> Result<()> {
        // SAFETY: the queue is live.
        check(unsafe { (cl().clFinish)(self.0) })
    }
}
