//! Keeps the threads of a batch on different cores. In a virtual machine, Linux often wakes a thread
//! on its waker's core although another is idle, and moves it only after a short batch has ended.

#[cfg(not(target_os = "linux"))]
pub fn on_own_core<T>(work: impl FnOnce() -> T) -> T {
    work()
}

#[cfg(target_os = "linux")]
pub use linux::on_own_core;

#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
mod linux {
    use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

    const CORES: usize = libc::CPU_SETSIZE as usize;

    /// How many threads began their present work on each core.
    static BUSY: [AtomicU32; CORES] = [const { AtomicU32::new(0) }; CORES];

    struct Claim(usize);

    impl Claim {
        /// Also gives whether the core was free.
        fn of_this_core() -> (Self, bool) {
            // SAFETY: the call takes no argument.
            let core = unsafe { libc::sched_getcpu() } as usize % CORES;
            (Self(core), BUSY[core].fetch_add(1, Relaxed) == 0)
        }
    }

    impl Drop for Claim {
        fn drop(&mut self) {
            BUSY[self.0].fetch_sub(1, Relaxed);
        }
    }

    /// Moves this thread to a free core, if it may use one, and leaves its affinity as it was.
    fn move_to_free_core() {
        // SAFETY: a set of cores is plain bits, each call is given its size, and every core is
        // below `CPU_SETSIZE`. An empty set is refused, which changes nothing.
        unsafe {
            let (mut allowed, size) = (std::mem::zeroed(), size_of::<libc::cpu_set_t>());
            if libc::sched_getaffinity(0, size, &mut allowed) != 0 {
                return;
            }
            let mut free = allowed;
            let busy = (0..CORES).filter(|&core| BUSY[core].load(Relaxed) > 0);
            busy.for_each(|core| libc::CPU_CLR(core, &mut free));
            if libc::sched_setaffinity(0, size, &free) == 0 {
                libc::sched_setaffinity(0, size, &allowed);
            }
        }
    }

    pub fn on_own_core<T>(work: impl FnOnce() -> T) -> T {
        let (mut _claim, was_free) = Claim::of_this_core();
        if was_free {
            // A thread that was woken on this core has to run before it can move.
            std::thread::yield_now();
        } else {
            move_to_free_core();
            _claim = Claim::of_this_core().0;
        }
        work()
    }
}
