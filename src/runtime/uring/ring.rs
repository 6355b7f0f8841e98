//! A safe interface to one io_uring and its receive buffers. All `unsafe` code is here.
//!
//! The kernel keeps no pointer to a send buffer between calls: a send never waits for room, so it
//! is over when the `io_uring_enter` that submits it returns.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io;
use std::marker::PhantomData;
use std::os::fd::RawFd;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use io_uring::types::{BufRingEntry, Fd, SubmitArgs, Timespec};
use io_uring::{EnterFlags, IoUring, cqueue, opcode, squeue};

const SUBMISSIONS: u32 = 256;
pub const COMPLETIONS: u32 = 1024;
pub const BUFFERS: u16 = 256;
/// One cache line more than a power of two, so that the buffers' starts share no cache set.
pub const BUFFER_BYTES: usize = 8 * 1024 + 64;
const BUFFER_GROUP: u16 = 0;

/// The memory that the kernel receives into, led by the page-aligned ring that lists it.
#[repr(C, align(65536))]
struct Pool {
    entries: [BufRingEntry; BUFFERS as usize],
    buffers: [[u8; BUFFER_BYTES]; BUFFERS as usize],
}

/// An operation that points to none of the caller's memory.
pub enum Op {
    /// Completes with each piece of input, until a completion says that no more follow.
    Receive(RawFd),
    /// Completes each time the descriptor is written to, on the same terms.
    Listen(RawFd),
    /// Completes once there is room to send.
    AwaitRoom(RawFd),
    /// Ends the operation with this tag.
    Cancel(u64),
}

pub struct Completion<'a> {
    pub tag: u64,
    /// A count of bytes, or a negated error number.
    pub result: i32,
    /// Whether the operation goes on.
    pub more: bool,
    pub input: &'a [u8],
}

pub struct Ring {
    uring: IoUring,
    pool: *mut Pool,
    /// How many buffers have been offered to the kernel, wrapping.
    offered: u16,
}

/// Queues sends. The bytes stay borrowed until they are submitted.
pub struct Sends<'ring, 'bytes> {
    ring: &'ring mut Ring,
    /// Invariant, so that the lifetime cannot be shortened to admit other bytes.
    bytes: PhantomData<*mut &'bytes [u8]>,
}

impl Ring {
    pub fn new() -> io::Result<Self> {
        let uring = IoUring::builder()
            .setup_single_issuer()
            .setup_defer_taskrun()
            .setup_submit_all()
            .setup_cqsize(COMPLETIONS)
            .build(SUBMISSIONS)?;
        // The pool comes from the system's allocator so that `maxmemory` does not count it.
        // SAFETY: the layout is not empty.
        let pool: *mut Pool = unsafe { System.alloc(Layout::new::<Pool>()) }.cast();
        if pool.is_null() {
            return Err(io::ErrorKind::OutOfMemory.into());
        }
        // SAFETY: the entries lie within the new allocation, and are integers, valid as zeroes.
        // Of a buffer, only what the kernel has written is ever read.
        unsafe { (&raw mut (*pool).entries).write_bytes(0, 1) };
        let mut ring = Self { uring, pool, offered: 0 };
        let submitter = ring.uring.submitter();
        // SAFETY: the pool starts with `BUFFERS` entries, and `drop` unregisters it first.
        unsafe { submitter.register_buf_ring_with_flags(pool as u64, BUFFERS, BUFFER_GROUP, 0)? };
        (0..BUFFERS).for_each(|buffer| ring.offer(buffer));
        Ok(ring)
    }

    /// Queues an operation. Its descriptor has to stay open until the next [`Self::enter`].
    pub fn push(&mut self, tag: u64, op: Op) {
        let entry = match op {
            Op::Receive(fd) => opcode::RecvMulti::new(Fd(fd), BUFFER_GROUP).build(),
            Op::Listen(fd) => opcode::PollAdd::new(Fd(fd), libc::POLLIN as u32).multi(true).build(),
            Op::AwaitRoom(fd) => opcode::PollAdd::new(Fd(fd), libc::POLLOUT as u32).build(),
            Op::Cancel(target) => opcode::AsyncCancel::new(target).build(),
        };
        // SAFETY: none of these has a pointer.
        unsafe { self.push_entry(&entry.user_data(tag)) };
    }

    /// Submits what is queued and the sends that `queue` adds, then sleeps until there is a
    /// completion or the time is up.
    pub fn enter<'bytes>(
        &mut self,
        timeout: Option<Duration>,
        queue: impl FnOnce(&mut Sends<'_, 'bytes>),
    ) {
        queue(&mut Sends { ring: self, bytes: PhantomData });
        self.call(timeout);
        self.submit_all();
    }

    /// Hands over every completion so far, including those that overflowed the queue.
    pub fn complete(&mut self, mut on: impl FnMut(Completion)) {
        loop {
            loop {
                let Some(entry) = self.uring.completion().next() else { break };
                self.hand_over(&entry, &mut on);
            }
            if !self.uring.submission().cq_overflow() {
                return;
            }
            self.call(Some(Duration::ZERO));
        }
    }

    #[inline]
    fn hand_over(&mut self, entry: &cqueue::Entry, on: &mut impl FnMut(Completion)) {
        let (result, buffer) = (entry.result(), cqueue::buffer_select(entry.flags()));
        let input = buffer.map_or(&[][..], |buffer| {
            let length = usize::try_from(result).unwrap_or(0).min(BUFFER_BYTES);
            // SAFETY: the kernel has written this much of the buffer, and leaves it alone until
            // it is offered again, which is after the slice's last use.
            unsafe { std::slice::from_raw_parts(self.start_of(buffer), length) }
        });
        on(Completion { tag: entry.user_data(), result, more: cqueue::more(entry.flags()), input });
        if let Some(buffer) = buffer {
            self.offer(buffer);
        }
    }

    #[inline]
    fn start_of(&self, buffer: u16) -> *const u8 {
        // SAFETY: the pool is allocated, the index is checked, and nothing is read.
        unsafe { (&raw const (*self.pool).buffers[usize::from(buffer)]).cast() }
    }

    #[inline]
    fn offer(&mut self, buffer: u16) {
        let start = self.start_of(buffer);
        // SAFETY: there are as many entries as buffers and this buffer is not listed, so the
        // entry at the tail is free. The kernel reads entries only inside this thread's calls.
        let entry = unsafe { &mut (*self.pool).entries[usize::from(self.offered % BUFFERS)] };
        entry.set_addr(start as u64);
        entry.set_len(BUFFER_BYTES as u32);
        entry.set_bid(buffer);
        self.offered = self.offered.wrapping_add(1);
        // SAFETY: the tail is an aligned field of the first entry, which no reference covers now.
        let tail = unsafe { AtomicU16::from_ptr(BufRingEntry::tail(self.pool.cast()).cast_mut()) };
        tail.store(self.offered, Ordering::Release);
    }

    /// # Safety
    ///
    /// Memory that the entry points to must be valid for as long as the kernel uses it.
    #[inline]
    unsafe fn push_entry(&mut self, entry: &squeue::Entry) {
        // SAFETY: the caller's promise.
        while unsafe { self.uring.submission().push(entry) }.is_err() {
            self.submit_all();
        }
    }

    fn submit_all(&mut self) {
        while !self.uring.submission().is_empty() {
            self.call(Some(Duration::ZERO));
        }
    }

    /// One `io_uring_enter`. It always asks for events, since only that runs deferred work.
    fn call(&mut self, timeout: Option<Duration>) {
        let queued = self.uring.submission().len() as u32;
        let (submitter, events) = (self.uring.submitter(), EnterFlags::GETEVENTS.bits());
        let outcome = if timeout == Some(Duration::ZERO) {
            // SAFETY: there is no argument, and `push_entry` vouches for the queued entries.
            unsafe { submitter.enter::<()>(queued, 0, events, None) }
        } else {
            let timespec = timeout.map(Timespec::from);
            let args = timespec.iter().fold(SubmitArgs::new(), SubmitArgs::timespec);
            // Without the flag, tools show the core of an idle shard as waiting for a disk.
            let mut flags = EnterFlags::empty();
            flags.set(EnterFlags::NO_IOWAIT, self.uring.params().is_feature_no_iowait());
            submitter.submit_with_args_and_flags(1, &args, flags)
        };
        if let Err(error) = outcome {
            let passing = [libc::ETIME, libc::EINTR, libc::EAGAIN, libc::EBUSY];
            let passes = error.raw_os_error().is_some_and(|errno| passing.contains(&errno));
            assert!(passes, "io_uring_enter failed: {error}");
        }
    }
}

impl<'bytes> Sends<'_, 'bytes> {
    /// Queues a send. It has a completion only if it falls short: with the count of bytes that
    /// did go, or with an error, which is `EAGAIN` for a full socket.
    #[inline]
    pub fn push(&mut self, tag: u64, fd: RawFd, bytes: &'bytes [u8]) {
        let length = u32::try_from(bytes.len()).expect("the driver limits a send's length");
        // MSG_WAITALL makes a short send a failure, and so keeps its completion from being skipped.
        let flags = libc::MSG_DONTWAIT | libc::MSG_WAITALL | libc::MSG_NOSIGNAL;
        let entry = opcode::Send::new(Fd(fd), bytes.as_ptr(), length).flags(flags).build();
        // SAFETY: the bytes outlive `Ring::enter`, which submits every entry before it returns,
        // and with MSG_DONTWAIT the kernel finishes or fails a send while submitting it.
        unsafe { self.ring.push_entry(&entry.flags(squeue::Flags::SKIP_SUCCESS).user_data(tag)) };
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // This fails only if the pool never was registered.
        drop(self.uring.submitter().unregister_buf_ring(BUFFER_GROUP));
        // SAFETY: the pool was allocated so, and the kernel can no longer pick its buffers.
        unsafe { System.dealloc(self.pool.cast(), Layout::new::<Pool>()) };
    }
}
