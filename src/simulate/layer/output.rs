//! The arrays that a query fills for its caller.

use ash::vk;

/// Answers a call of the count-then-fetch kind, and gives the number of values that were handed out.
///
/// # Safety
/// `target` is null or points to `count` initialised elements.
pub unsafe fn hand_out<T, V>(
    count: &mut u32,
    target: *mut T,
    values: impl ExactSizeIterator<Item = V>,
    write: impl Fn(&mut T, V),
) -> (vk::Result, usize) {
    let available = values.len();
    if target.is_null() {
        *count = available as u32;
        return (vk::Result::SUCCESS, 0);
    }
    let given = available.min(*count as usize);
    // SAFETY: the caller's promise.
    values
        .take(given)
        .enumerate()
        .for_each(|(index, value)| write(unsafe { &mut *target.add(index) }, value));
    *count = given as u32;
    (completeness(given == available), given)
}

pub fn completeness(is_complete: bool) -> vk::Result {
    if is_complete { vk::Result::SUCCESS } else { vk::Result::INCOMPLETE }
}

/// Copies as much as fits, and gives the number copied.
///
/// # Safety
/// `target` is null or has room for `room` values.
pub unsafe fn fill<T>(target: *mut T, room: u64, values: &[T]) -> usize {
    if target.is_null() {
        return 0;
    }
    let count = values.len().min(usize::try_from(room).unwrap_or(usize::MAX));
    // SAFETY: the caller's promise.
    unsafe { std::ptr::copy_nonoverlapping(values.as_ptr(), target, count) };
    count
}
