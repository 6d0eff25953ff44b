//! Device memory, and the stream of copies and launches that one operation makes.
#![allow(unsafe_code)]

use crate::device::{Device, Kernel};
use crate::fault::{Fault, Result};
use bytemuck::Pod;
use cudarc::driver::{result as driver, sys};
use std::marker::PhantomData;
use std::sync::atomic::Ordering::Relaxed;

/// As in prelude.cuh.
pub const THREADS: usize = 256;
pub const LANES: usize = 32;
pub const WARPS: usize = THREADS / LANES;

/// A pointer into device memory, as a kernel takes it. The default is null.
#[derive(Clone, Copy, Default)]
#[repr(transparent)]
pub struct Address(sys::CUdeviceptr);

impl Address {
    pub fn of<T>(buffer: Option<&Buffer<T>>) -> Self {
        buffer.map_or(Self::default(), |buffer| buffer.address)
    }
}

pub struct Buffer<T> {
    device: &'static Device,
    pub address: Address,
    length: usize,
    /// The stream whose queued work may still use it. Absent if it outlives its operation.
    stream: Option<sys::CUstream>,
    values: PhantomData<T>,
}

// SAFETY: any thread may use the driver's handles.
unsafe impl<T> Send for Buffer<T> {}
unsafe impl<T> Sync for Buffer<T> {}

/// The driver refuses to allocate nothing.
fn bytes_for<T>(length: usize) -> usize {
    (length * size_of::<T>()).max(1)
}

impl<T> Drop for Buffer<T> {
    fn drop(&mut self) {
        let (device, address) = (self.device, self.address.0);
        device
            .held_bytes
            .fetch_sub(bytes_for::<T>(self.length), Relaxed);
        // A context that cannot free memory fails the next operation too, which reports it.
        let _ = device.bind();
        // SAFETY: the memory is this buffer's own, and is freed after the work that uses it.
        let _ = unsafe {
            match self.stream {
                Some(stream) if device.has_pool => driver::free_async(address, stream),
                Some(stream) => {
                    driver::stream::synchronize(stream).and_then(|()| driver::free_sync(address))
                }
                None => driver::free_sync(address),
            }
        };
    }
}

pub struct Queue {
    pub device: &'static Device,
    stream: sys::CUstream,
}

impl Queue {
    pub fn new(device: &'static Device, stream: sys::CUstream) -> Self {
        Self { device, stream }
    }

    /// How many items of this size to take at once. It is never none.
    pub fn tile(&self, item_bytes: usize) -> usize {
        (self.device.work_bytes / item_bytes).max(1)
    }

    pub fn wait(&self) -> Result<()> {
        // SAFETY: the stream is never destroyed.
        Ok(unsafe { driver::stream::synchronize(self.stream) }?)
    }

    fn allocate<T>(&self, length: usize, stream: Option<sys::CUstream>) -> Result<Buffer<T>> {
        let bytes = bytes_for::<T>(length);
        // SAFETY: the host reads the memory only as plain data.
        let address = match stream.filter(|_| self.device.has_pool) {
            Some(stream) => unsafe { driver::malloc_async(stream, bytes) },
            None => unsafe { driver::malloc_sync(bytes) },
        }?;
        self.device.held_bytes.fetch_add(bytes, Relaxed);
        Ok(Buffer {
            device: self.device,
            address: Address(address),
            length,
            stream,
            values: PhantomData,
        })
    }

    /// Unset memory for this operation.
    pub fn scratch<T>(&self, length: usize) -> Result<Buffer<T>> {
        self.allocate(length, Some(self.stream))
    }

    /// Unset memory that later operations use too, on either lane.
    pub fn resident<T>(&self, length: usize) -> Result<Buffer<T>> {
        self.allocate(length, None)
    }

    pub fn fill<T>(&self, buffer: &Buffer<T>, byte: u8) -> Result<()> {
        let bytes = bytes_for::<T>(buffer.length);
        // SAFETY: that is the size of the allocation.
        Ok(unsafe { driver::memset_d8_async(buffer.address.0, byte, bytes, self.stream) }?)
    }

    /// `T` must be laid out as the kernels expect, and hold no pointer to the host's memory.
    pub fn write<T: Copy>(&self, buffer: &Buffer<T>, values: &[T]) -> Result<()> {
        assert_eq!(buffer.length, values.len());
        if values.is_empty() {
            return Ok(());
        }
        // SAFETY: the lengths agree, and the copy has ended before `values` is given back.
        unsafe { driver::memcpy_htod_async(buffer.address.0, values, self.stream) }?;
        self.wait()
    }

    pub fn upload<T: Copy>(&self, values: &[T]) -> Result<Buffer<T>> {
        let buffer = self.scratch(values.len())?;
        self.write(&buffer, values).map(|()| buffer)
    }

    pub fn upload_if<T: Copy>(&self, values: Option<&[T]>) -> Result<Option<Buffer<T>>> {
        values.map(|values| self.upload(values)).transpose()
    }

    pub fn download<T: Pod>(&self, buffer: &Buffer<T>) -> Result<Vec<T>> {
        let mut values = vec![T::zeroed(); buffer.length];
        // SAFETY: the lengths agree, any bytes make a `T`, and the copy ends before this does.
        unsafe { driver::memcpy_dtoh_async(&mut values, buffer.address.0, self.stream) }?;
        self.wait().map(|()| values)
    }

    /// Queues a grid of blocks. `job` must be the twin of the struct that the kernel takes.
    pub fn launch<Job: Copy>(&self, kernel: Kernel, grid: (usize, usize), job: Job) -> Result<()> {
        self.launch_with_shared(kernel, grid, 0, job)
    }

    pub fn launch_with_shared<Job: Copy>(
        &self,
        kernel: Kernel,
        (across, down): (usize, usize),
        shared_bytes: usize,
        mut job: Job,
    ) -> Result<()> {
        if across == 0 || down == 0 {
            return Ok(());
        }
        // SAFETY: the driver copies the argument before it returns, and a kernel reaches only
        // device memory.
        Ok(unsafe {
            driver::launch_kernel(
                self.device.kernel(kernel),
                (across as u32, down as u32, 1),
                (THREADS as u32, 1, 1),
                shared_bytes as u32,
                self.stream,
                &mut [(&raw mut job).cast()],
            )
        }?)
    }
}

/// Keeps a result that names nothing from being stored, or used as an index.
pub fn expect_in_range(holds: bool) -> Result<()> {
    let fault = || Fault::Broken("a kernel gave a result that is out of range".into());
    holds.then_some(()).ok_or_else(fault)
}
