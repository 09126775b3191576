//! Runs Rust work for Python: without the GIL, on our own threads, and open to Ctrl-C.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError, mpsc};
use std::time::Duration;

use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::base::error::{Error, Result};
use crate::base::parallel::{SERIAL, STOP};

pyo3::import_exception!(interpolet._errors, PrecisionError);

/// Work below this many multiply-adds is done before threads would have woken.
const SHORT: usize = 400_000;
/// For work whose cost is unknown.
pub(super) const LONG: usize = usize::MAX;

/// How often the waiting thread looks for Ctrl-C: too often to notice a delay, too seldom to cost time.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(50);

/// The thread count that was set; 0 leaves it to rayon.
pub(super) static THREADS: AtomicUsize = AtomicUsize::new(0);

/// A pool, and the flag that stops its work.
struct Workers {
    pool: ThreadPool,
    stop: &'static AtomicBool,
}

/// The idle pools with their (process, thread count). A call has a pool to itself, so that stopping it
/// stops no other thread's call, and a kernel may call back into the library. The lock is taken only
/// with the GIL, so no fork finds it held.
static IDLE: Mutex<Vec<((u32, usize), Workers)>> = Mutex::new(Vec::new());

fn take_workers(key: (u32, usize)) -> PyResult<Workers> {
    let mut idle = IDLE.lock().unwrap_or_else(PoisonError::into_inner);
    while let Some((idle_key, workers)) = idle.pop() {
        if idle_key == key {
            return Ok(workers);
        } else if idle_key.0 != key.0 {
            // Its threads did not survive the fork, and may have held its locks.
            std::mem::forget(workers);
        }
    }
    let stop: &'static AtomicBool = Box::leak(Box::default());
    let builder = ThreadPoolBuilder::new().num_threads(key.1).start_handler(move |_| STOP.set(Some(stop)));
    let pool =
        builder.build().map_err(|error| PyMemoryError::new_err(format!("cannot start threads: {error}")))?;
    Ok(Workers { pool, stop })
}

/// Runs `work`, which takes about `cost` multiply-adds.
pub(super) fn run<T: Send>(py: Python, cost: usize, work: impl FnOnce() -> Result<T> + Send) -> PyResult<T> {
    let guarded = || {
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)).map_err(|_| {
            PyRuntimeError::new_err(
                "internal error in interpolet; please report it with the message printed above",
            )
        })
    };
    if cost < SHORT {
        let before = SERIAL.replace(true);
        let result = guarded();
        SERIAL.set(before);
        return Ok(result??);
    }
    let key = (std::process::id(), THREADS.load(Ordering::Relaxed));
    let workers = take_workers(key)?;
    let result = py.detach(|| {
        let (sender, receiver) = mpsc::channel();
        workers.pool.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(guarded())));
            loop {
                if let Ok(result) = receiver.recv_timeout(SIGNAL_INTERVAL) {
                    return result;
                }
                // A daemon thread may still be here while the interpreter shuts down.
                if let Some(Err(signal)) = Python::try_attach(|py| py.check_signals()) {
                    workers.stop.store(true, Ordering::Relaxed);
                    drop(receiver.recv());
                    return Err(signal);
                }
            }
        })
    });
    workers.stop.store(false, Ordering::Relaxed);
    IDLE.lock().unwrap_or_else(PoisonError::into_inner).push((key, workers));
    Ok(result??)
}

/// Makes Python remember this worker. It would otherwise map a stack for each call, at more cost than most calls have.
pub(super) fn keep_thread_state(_attached: Python) {
    thread_local!(static IS_KEPT: Cell<bool> = const { Cell::new(false) });
    if rayon::current_thread_index().is_some() && !IS_KEPT.replace(true) {
        // SAFETY: the thread is attached, so this only counts one more user of its state. Python frees that at exit.
        unsafe { pyo3::ffi::PyGILState_Ensure() };
    }
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Io(source) => source.into(),
            Error::Argument { .. } | Error::File(_) => PyValueError::new_err(error.to_string()),
            Error::Memory { .. } => PyMemoryError::new_err(error.to_string()),
            Error::Interrupted => PyKeyboardInterrupt::new_err(()),
            Error::Kernel(source) => source
                .downcast()
                .map_or_else(|other| PyRuntimeError::new_err(other.to_string()), |raised| *raised),
            Error::Precision { .. } | Error::Indefinite | Error::NotConverged { .. } => {
                PrecisionError::new_err(error.to_string())
            }
        }
    }
}
