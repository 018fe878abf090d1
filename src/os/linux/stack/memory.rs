//! Reads stacks and modules without a fault.

use std::cell::Cell;
use std::io;
use std::mem::MaybeUninit;
use std::ops::Range;

/// No system has smaller pages.
pub const PAGE: usize = 4096;
/// How far a stack is followed. The bounds of an unlimited main stack take in other mappings beyond this.
const LARGEST_STACK: usize = 8 << 20;

/// The kernel reads the signal set before it refuses the operation, so the error tells and nothing changes. Unlike
/// `process_vm_readv` or a pipe, this needs no descriptor, and sandboxes allow it.
fn is_readable(address: usize) -> bool {
    // SAFETY: the kernel checks the address, and there is no operation -1.
    let result = unsafe { libc::syscall(libc::SYS_rt_sigprocmask, -1_isize, address & !7, 0_usize, 8_usize) };
    result == -1 && io::Error::last_os_error().raw_os_error() == Some(libc::EINVAL)
}

/// An emulator may check the operation first.
pub fn can_probe() -> bool {
    let here = 0_u64;
    is_readable(&raw const here as usize) && !is_readable(8)
}

/// Copies from a module that has a frame on this stack, and so stays loaded.
pub fn copy(address: usize, to: &mut [u8]) -> Option<()> {
    let end = address.checked_add(to.len())?;
    let mut pages = (address & !(PAGE - 1)..end).step_by(PAGE);
    // SAFETY: every page of the range can be read.
    pages.all(is_readable).then(|| unsafe { to.as_mut_ptr().copy_from(address as *const u8, to.len()) })
}

pub fn array<const N: usize>(address: usize) -> Option<[u8; N]> {
    let mut bytes = [0; N];
    copy(address, &mut bytes).map(|()| bytes)
}

/// Nothing if there are more than `most`.
pub fn bytes(address: usize, length: usize, most: usize) -> Option<Vec<u8>> {
    let mut bytes = (length <= most).then(|| vec![0; length])?;
    copy(address, &mut bytes).map(|()| bytes)
}

/// The stack that the thread is on now.
pub struct StackMemory {
    /// Nothing outside is read.
    limits: Range<usize>,
    readable: Range<usize>,
}

impl StackMemory {
    /// Nobody says where a fiber's or a signal handler's stack ends, or whether it is the one that was there before.
    /// So each walk asks about each further page of those.
    pub fn above(sp: usize) -> Self {
        match thread_stack() {
            own if own.contains(&sp) => Self { limits: sp..own.end, readable: own },
            _ => Self { limits: sp..sp.saturating_add(LARGEST_STACK), readable: page_of(sp) },
        }
    }

    #[inline]
    pub fn word(&mut self, address: usize) -> Option<usize> {
        if !self.limits.contains(&address) || !address.is_multiple_of(size_of::<usize>()) {
            return None;
        }
        if !self.readable.contains(&address) {
            self.readable = is_readable(address).then(|| page_of(address))?;
        }
        // SAFETY: it is aligned, and in the used part of the thread's stack or in a page that can be read.
        Some(unsafe { (address as *const usize).read_volatile() })
    }
}

fn page_of(address: usize) -> Range<usize> {
    address & !(PAGE - 1)..(address | (PAGE - 1)).saturating_add(1)
}

fn thread_stack() -> Range<usize> {
    thread_local! {
        // Registering a destructor would take the dynamic linker's lock.
        static BOUNDS: Cell<Option<(usize, usize)>> = const { Cell::new(None) };
    }
    let (start, end) = BOUNDS.get().unwrap_or_else(|| {
        let bounds = ask_for_bounds().unwrap_or_default();
        BOUNDS.set(Some(bounds));
        bounds
    });
    start..end
}

#[cold]
fn ask_for_bounds() -> Option<(usize, usize)> {
    let (mut attributes, mut start, mut size) = (MaybeUninit::uninit(), std::ptr::null_mut(), 0);
    // SAFETY: the attributes are read and destroyed only once they have been filled in.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) != 0 {
            return None;
        }
        libc::pthread_attr_getstack(attributes.as_ptr(), &mut start, &mut size);
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
    }
    let end = (start as usize).checked_add(size)?;
    Some((end - size.min(LARGEST_STACK), end))
}

#[test]
fn a_read_that_runs_into_a_guard_page_fails() {
    // SAFETY: sysconf takes any name, and the mapping is this test's own.
    let guard = unsafe {
        let size = libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
        let pages = libc::mmap(std::ptr::null_mut(), 2 * size, libc::PROT_READ, flags, -1, 0);
        assert_eq!(libc::mprotect(pages.add(size), size, libc::PROT_NONE), 0);
        pages as usize + size
    };
    assert!(can_probe());
    assert_eq!((array(guard - 4), array::<5>(guard - 4), array::<1>(0)), (Some([0; 4]), None, None));
    let mut fiber = StackMemory::above(guard - 64);
    assert_eq!(
        [guard - 8, guard, guard - 72, guard - 9].map(|at| fiber.word(at)),
        [Some(0), None, None, None]
    );
}
