//! Loops over rayon. Work is always cut the same way, so results do not depend on the thread count.

use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;

use super::error::{Error, Result};
use super::memory::zeros;

/// A long loop is cut into at least this many pieces, so that uneven work still spreads over the threads.
const PIECES: usize = 256;

thread_local! {
    /// Keeps this thread's loops off every pool: for calls too short to wake threads for.
    pub(crate) static SERIAL: Cell<bool> = const { Cell::new(false) };
    /// Set on the workers of a pool whose work can be interrupted.
    pub(crate) static STOP: Cell<Option<&'static AtomicBool>> = const { Cell::new(None) };
}

/// Fails once this thread's work has been asked to stop.
pub(crate) fn checkpoint() -> Result<()> {
    match STOP.get() {
        Some(stop) if stop.load(Ordering::Relaxed) => Err(Error::Interrupted),
        _ => Ok(()),
    }
}

/// `work(0), …, work(count − 1)`.
pub(crate) fn map<T: Send>(count: usize, work: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
    let work = |index| checkpoint().and_then(|()| work(index));
    if count < 2 || SERIAL.get() {
        (0..count).map(work).collect()
    } else {
        (0..count).into_par_iter().with_max_len(1 + count / PIECES).map(work).collect()
    }
}

/// Both results, side by side if a thread is free.
pub(crate) fn join<A: Send, B: Send>(
    first: impl FnOnce() -> A + Send,
    second: impl FnOnce() -> B + Send,
) -> (A, B) {
    if SERIAL.get() { (first(), second()) } else { rayon::join(first, second) }
}

/// `work(start, chunk)` for each chunk of `size` items in `data`.
pub(crate) fn chunks<T: Send, R: Send>(
    data: &mut [T],
    size: usize,
    work: impl Fn(usize, &mut [T]) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let work = |(index, chunk)| checkpoint().and_then(|()| work(index * size, chunk));
    if data.len() <= size || SERIAL.get() {
        data.chunks_mut(size).enumerate().map(work).collect()
    } else {
        data.par_chunks_mut(size).enumerate().map(work).collect()
    }
}

/// `width` numbers for each of some `points` of `dim` coordinates, which `work(points, out)` gives for `batch` at a time.
pub(crate) fn by_point(
    (points, dim): (&[f64], usize),
    width: usize,
    batch: usize,
    work: impl Fn(&[f64], &mut [f64]) -> Result<()> + Sync,
) -> Result<Vec<f64>> {
    let mut out = zeros((points.len() / dim).saturating_mul(width))?;
    chunks(&mut out, batch * width, |start, out| {
        work(&points[start / width * dim..][..out.len() / width * dim], out)
    })?;
    Ok(out)
}

/// A slice whose disjoint, scattered parts several threads change at once.
pub(crate) struct Shared<'a, T> {
    start: *mut T,
    len: usize,
    borrow: PhantomData<&'a mut [T]>,
}

// SAFETY: the only access is `part`, whose callers keep the threads apart.
unsafe impl<T: Send> Sync for Shared<'_, T> {}

impl<'a, T> Shared<'a, T> {
    pub fn new(data: &'a mut [T]) -> Self {
        Self { start: data.as_mut_ptr(), len: data.len(), borrow: PhantomData }
    }

    /// `len` items from `start` on.
    ///
    /// # Safety
    /// No other part that overlaps this one may be alive.
    #[allow(clippy::mut_from_ref)]
    #[inline(always)]
    pub unsafe fn part(&self, start: usize, len: usize) -> &mut [T] {
        assert!(start + len <= self.len);
        // SAFETY: in bounds by the assertion, and exclusive by the caller's promise.
        unsafe { std::slice::from_raw_parts_mut(self.start.add(start), len) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loops_end_once_asked_to_stop() {
        static FLAG: AtomicBool = AtomicBool::new(false);
        let (serial, stop) = (SERIAL.replace(true), STOP.replace(Some(&FLAG)));
        let result = map(10, |i| {
            assert!(i <= 3, "the loop went on");
            FLAG.store(i == 3, Ordering::Relaxed);
            Ok(())
        });
        SERIAL.set(serial);
        STOP.set(stop);
        assert!(matches!(result, Err(Error::Interrupted)));
    }
}
