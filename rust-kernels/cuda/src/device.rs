//! The GPU of this process: finding it, loading the kernels, and giving it up when it fails.
#![allow(unsafe_code)]

use crate::fault::{Fault, Result};
use crate::queue::Queue;
use cudarc::driver::result::{self as driver, stream::StreamKind};
use cudarc::driver::sys::{self, CUdevice_attribute::*, CUfunction_attribute::*};
use std::ffi::CString;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// Made by scripts/compile-cuda.py. The driver compiles it for whichever GPU it has.
const PTX: &str = concat!(include_str!("../kernels/all.ptx"), "\0");
/// What that PTX needs: CUDA 12.0, and the Turing architecture.
const LEAST_DRIVER: i32 = 12_000;
const LEAST_CAPABILITY: (i32, i32) = (7, 5);

/// Each lane works in at most this many bytes, and at most this part of the memory that is free.
const MOST_WORK_BYTES: usize = 256 << 20;
const WORK_DIVISOR: usize = 8;

macro_rules! kernels {
    ($($kernel:ident = $name:literal),* $(,)?) => {
        #[derive(Clone, Copy)]
        pub enum Kernel { $($kernel),* }
        const NAMES: &[&str] = &[$($name),*];
    };
}

kernels! {
    AccumulateCells = "accumulate_cells",
    AverageCodewords = "average_codewords",
    BuildTables = "build_tables",
    EncodeNorms = "encode_norms",
    MeasureLengths = "measure_lengths",
    MergeKeys = "merge_keys",
    NearestCentroids = "nearest_centroids",
    NearestCodewords = "nearest_codewords",
    PlacePages = "place_pages",
    ScanBytes = "scan_bytes",
    ScanNibbles = "scan_nibbles",
    TakeResiduals = "take_residuals",
    UpdateCodewords = "update_codewords",
}

/// Each has a stream of its own, so that a search never queues behind training.
#[derive(Clone, Copy)]
pub enum Lane {
    Search,
    Build,
}

#[derive(Default)]
struct Health {
    fallbacks: u64,
    error: Option<String>,
    has_failed: bool,
}

/// Since the process opened the device.
pub struct Status {
    pub memory_bytes: usize,
    pub launches: Vec<(&'static str, u64)>,
    /// How many operations were handed back to the CPU by a fault, and the last fault.
    pub fallbacks: u64,
    pub error: Option<String>,
    /// Whether the device has been given up.
    pub has_failed: bool,
}

pub struct Device {
    name: String,
    context: sys::CUcontext,
    kernels: Vec<(sys::CUfunction, AtomicU64)>,
    lanes: [Mutex<sys::CUstream>; 2],
    /// Whether memory can be allocated in the order of a stream, which is far quicker.
    pub(crate) has_pool: bool,
    /// What one operation tiles its work to fit.
    pub(crate) work_bytes: usize,
    /// The shared memory that a scan has left for its table.
    pub(crate) table_bytes: usize,
    pub(crate) held_bytes: AtomicUsize,
    health: Mutex<Health>,
}

// SAFETY: the pointers are the driver's handles, which any thread may use, and are never freed.
unsafe impl Send for Device {}
unsafe impl Sync for Device {}

/// No lock here guards anything that a panic could leave half changed.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn require(holds: bool, reason: impl FnOnce() -> String) -> Result<()> {
    holds.then_some(()).ok_or_else(|| Fault::Broken(reason()))
}

/// cudarc panics on a missing library or symbol, so both are ruled out before anything else.
fn start_driver() -> Result<()> {
    // SAFETY: this loads NVIDIA's driver by its usual names.
    require(unsafe { sys::is_culib_present() }, || {
        "NVIDIA's driver (libcuda) is not installed".into()
    })?;
    let mut version = 0;
    // SAFETY: the call writes one integer.
    unsafe { sys::cuDriverGetVersion(&mut version) }.result()?;
    require(version >= LEAST_DRIVER, || {
        let (major, minor) = (version / 1000, version % 1000 / 10);
        format!("the driver supports CUDA {major}.{minor}, and the kernels need 12.0")
    })?;
    Ok(driver::init()?)
}

impl Device {
    /// The first GPU that `CUDA_VISIBLE_DEVICES` leaves, or why there is none to use. Once opened,
    /// it stays so until the process ends.
    pub fn open() -> std::result::Result<&'static Self, String> {
        static OPENED: Mutex<Option<&'static Device>> = Mutex::new(None);
        let mut opened = lock(&OPENED);
        let device = match *opened {
            Some(device) => device,
            None => Box::leak(Box::new(Self::find().map_err(|fault| fault.to_string())?)),
        };
        *opened = Some(device);
        let health = lock(&device.health);
        match health.error.clone().filter(|_| health.has_failed) {
            Some(reason) => Err(reason),
            None => Ok(device),
        }
    }

    fn find() -> Result<Self> {
        start_driver()?;
        let handle = driver::device::get(0)?;
        let name = driver::device::get_name(handle)?;
        // SAFETY: the handle is the driver's own, here and below.
        let attribute = |which| unsafe { driver::device::get_attribute(handle, which) };
        let (major, minor) = (
            attribute(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MAJOR)?,
            attribute(CU_DEVICE_ATTRIBUTE_COMPUTE_CAPABILITY_MINOR)?,
        );
        require((major, minor) >= LEAST_CAPABILITY, || {
            format!("{name} has compute capability {major}.{minor}, and the kernels need 7.5")
        })?;
        let context = unsafe { driver::primary_ctx::retain(handle) }?;
        unsafe { Self::load(name, handle, context) }.inspect_err(|_| {
            // This also frees whatever had been made in the context.
            let _ = unsafe { driver::primary_ctx::release(handle) };
        })
    }

    /// # Safety
    /// The context must be that of the device, and be retained.
    unsafe fn load(name: String, handle: sys::CUdevice, context: sys::CUcontext) -> Result<Self> {
        driver::ctx::set_current(context)?;
        let attribute = |which| driver::device::get_attribute(handle, which);
        let module = driver::module::load_data(PTX.as_ptr().cast())?;
        let mut kernels = Vec::new();
        for &name in NAMES {
            let name = CString::new(name).expect("no name has a zero byte");
            kernels.push((driver::module::get_function(module, name)?, 0.into()));
        }

        let shared_bytes = attribute(CU_DEVICE_ATTRIBUTE_MAX_SHARED_MEMORY_PER_BLOCK_OPTIN)?;
        let mut table_bytes = shared_bytes;
        for scan in [Kernel::ScanNibbles, Kernel::ScanBytes] {
            use driver::function::{get_function_attribute, set_function_attribute};
            let scan = kernels[scan as usize].0;
            let left =
                shared_bytes - get_function_attribute(scan, CU_FUNC_ATTRIBUTE_SHARED_SIZE_BYTES)?;
            set_function_attribute(scan, CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES, left)?;
            table_bytes = table_bytes.min(left);
        }

        let work_bytes = MOST_WORK_BYTES.min(driver::mem_get_info()?.0 / WORK_DIVISOR);
        let has_pool = attribute(CU_DEVICE_ATTRIBUTE_MEMORY_POOLS_SUPPORTED)? > 0;
        if has_pool {
            // By default the pool hands its memory back at every synchronization.
            let mut kept_bytes = 2 * work_bytes as u64;
            driver::mem_pool::set_attribute(
                driver::device::get_default_mem_pool(handle)?,
                sys::CUmemPool_attribute::CU_MEMPOOL_ATTR_RELEASE_THRESHOLD,
                (&raw mut kept_bytes).cast(),
            )?;
        }
        // A lower number is a higher priority.
        let stream = |priority| {
            driver::stream::create_with_priority(StreamKind::NonBlocking, priority).map(Mutex::new)
        };
        Ok(Self {
            name,
            context,
            kernels,
            lanes: [stream(-1)?, stream(0)?],
            has_pool,
            work_bytes,
            table_bytes: table_bytes as usize,
            held_bytes: 0.into(),
            health: Mutex::default(),
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn status(&self) -> Status {
        let (health, kernels) = (lock(&self.health), NAMES.iter().zip(&self.kernels));
        Status {
            memory_bytes: self.held_bytes.load(Relaxed),
            launches: Vec::from_iter(
                kernels.map(|(&name, (_, count))| (name, count.load(Relaxed))),
            ),
            fallbacks: health.fallbacks,
            error: health.error.clone(),
            has_failed: health.has_failed,
        }
    }

    pub fn has_failed(&self) -> bool {
        lock(&self.health).has_failed
    }

    /// Stops using the device for the rest of the process. The first reason is kept.
    pub fn give_up(&self, reason: String) {
        let mut health = lock(&self.health);
        if !health.has_failed {
            (health.error, health.has_failed) = (Some(reason), true);
        }
    }

    /// Makes the device that of the calling thread.
    pub(crate) fn bind(&self) -> Result<()> {
        // SAFETY: the context is never released.
        Ok(unsafe { driver::ctx::set_current(self.context) }?)
    }

    /// A kernel's handle. It is counted as launched.
    pub(crate) fn kernel(&self, kernel: Kernel) -> sys::CUfunction {
        let (function, launches) = &self.kernels[kernel as usize];
        launches.fetch_add(1, Relaxed);
        *function
    }

    /// Runs one operation to its end, when the lane is free.
    pub(crate) fn run<T>(
        &'static self,
        lane: Lane,
        operation: impl FnOnce(&Queue) -> Result<T>,
    ) -> Option<T> {
        let stream = lock(&self.lanes[lane as usize]);
        if self.has_failed() {
            return None;
        }
        let queue = Queue::new(self, *stream);
        let outcome = self.bind().and_then(|()| {
            let outcome = operation(&queue);
            queue.wait().and(outcome)
        });
        outcome.map_err(|fault| self.record(fault)).ok()
    }

    fn record(&self, fault: Fault) {
        let mut health = lock(&self.health);
        health.fallbacks += 1;
        if !health.has_failed {
            health.error = Some(fault.to_string());
            health.has_failed = matches!(fault, Fault::Broken(_));
        }
    }
}
