//! Allocation that can fail, and values built on first use.

use std::sync::OnceLock;

use super::error::{Error, Result};

/// The content of `cell`, built on first use. No lock is held meanwhile, so `build` may run on the
/// thread pool, fail or be interrupted; racing threads build the same thing.
pub(crate) fn cached<T>(cell: &OnceLock<T>, build: impl FnOnce() -> Result<T>) -> Result<&T> {
    if let Some(value) = cell.get() {
        return Ok(value);
    }
    let value = build()?;
    Ok(cell.get_or_init(|| value))
}

/// `count` zeros, or an error where the allocator would abort. Pages are touched on first use.
pub(crate) fn zeros<T: bytemuck::Zeroable>(count: usize) -> Result<Vec<T>> {
    let bytes = count as u128 * size_of::<T>() as u128;
    let buffer = bytemuck::try_zeroed_vec::<T>(count).map_err(|()| Error::Memory { bytes })?;
    #[cfg(target_os = "linux")]
    {
        /// From two huge pages on, faulting in small pages costs more than the arithmetic on the array.
        const LARGE: u128 = 1 << 22;
        /// The advice must start on a page, and this is the largest common size of one.
        const PAGE: usize = 1 << 16;
        if bytes >= LARGE {
            let start = (buffer.as_ptr() as usize).next_multiple_of(PAGE);
            // SAFETY: the range lies inside `buffer`, and this advice changes no content.
            unsafe { libc::madvise(start as *mut _, bytes as usize - 2 * PAGE, libc::MADV_HUGEPAGE) };
        }
    }
    Ok(buffer)
}
