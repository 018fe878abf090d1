//! Reads `pNext` chains, and edits a copy of one without writing to the program's memory.

use super::generated::structs::CHAINED_SIZES;
use super::loader::DeviceCreateInfo;
use ash::vk;
use std::ffi::c_void;

type Link = vk::BaseOutStructure<'static>;

/// The structs of a chain, with their types.
///
/// # Safety
/// `head` is null or starts a valid chain that outlives the iterator.
pub unsafe fn links(head: *const c_void) -> impl Iterator<Item = (vk::StructureType, *const c_void)> {
    // SAFETY: every struct of a chain starts with these two members.
    let read = |link: *const c_void| unsafe { link.cast::<Link>().as_ref() };
    std::iter::successors(read(head), move |link| read(link.p_next.cast()))
        .map(|link| (link.s_type, std::ptr::from_ref(link).cast()))
}

/// The first `T` in a chain.
///
/// # Safety
/// As for [`links`].
pub unsafe fn find<'a, T: vk::TaggedStructure>(head: *const c_void) -> Option<&'a T> {
    // SAFETY: the caller's promise, and the type tag says what the struct is.
    unsafe { links(head).find(|link| link.0 == T::STRUCTURE_TYPE).map(|link| &*link.1.cast()) }
}

/// A struct whose size this version does not know stands before the one to change. It cannot be copied,
/// and it must not be dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnknownStruct(pub vk::StructureType);

/// A chain whose front is ours and whose rest is the program's. Structs are copied only as far as an
/// edit needs.
pub struct Chain {
    front: Vec<Box<[u64]>>,
    rest: *const c_void,
}

impl Chain {
    /// # Safety
    /// `head` is null or starts a valid chain that outlives this one.
    pub unsafe fn new(head: *const c_void) -> Self {
        Self { front: Vec::new(), rest: head }
    }

    /// The start of the edited chain, valid until the next edit.
    pub fn head(&mut self) -> *const c_void {
        let mut next = self.rest;
        for link in self.front.iter_mut().rev() {
            // SAFETY: every struct of a chain starts with these two members.
            unsafe { (*link.as_mut_ptr().cast::<Link>()).p_next = next.cast_mut().cast() };
            next = link.as_mut_ptr().cast_const().cast();
        }
        next
    }

    /// A writable `T` in the chain: a copy of the program's if it has one, else a new one.
    pub fn edit<T: vk::TaggedStructure + Default>(&mut self) -> Result<&mut T, UnknownStruct> {
        let index = match self.own(T::STRUCTURE_TYPE)? {
            Some(index) => index,
            None => {
                let fresh = T::default();
                // SAFETY: `fresh` has that size.
                self.front.insert(0, unsafe { copy(std::ptr::from_ref(&fresh).cast(), size_of::<T>()) });
                0
            }
        };
        assert!(size_of_val(&*self.front[index]) >= size_of::<T>());
        // SAFETY: the tag says that it is a `T`, and it is large enough and aligned to 8 bytes.
        Ok(unsafe { &mut *self.front[index].as_mut_ptr().cast() })
    }

    /// Leaves out the struct of that type, if there is one.
    pub fn remove(&mut self, structure_type: vk::StructureType) -> Result<(), UnknownStruct> {
        if let Some(index) = self.own(structure_type)? {
            self.front.remove(index);
        }
        Ok(())
    }

    /// Copies the chain up to the struct of that type, and gives its index in `front`.
    fn own(&mut self, wanted: vk::StructureType) -> Result<Option<usize>, UnknownStruct> {
        // SAFETY: everything in `front` starts with its type.
        let type_of = |link: &[u64]| unsafe { link.as_ptr().cast::<vk::StructureType>().read() };
        if let Some(index) = self.front.iter().position(|link| type_of(link) == wanted) {
            return Ok(Some(index));
        }
        // SAFETY: `rest` is a valid chain, by the promise made to `new`.
        let rest: Vec<_> = unsafe { links(self.rest) }.collect();
        let Some(last) = rest.iter().position(|link| link.0 == wanted) else { return Ok(None) };
        for &(structure_type, link) in &rest[..=last] {
            let size = size_of_struct(structure_type).ok_or(UnknownStruct(structure_type))?;
            // SAFETY: the registry gives the struct that size.
            unsafe {
                self.front.push(copy(link, size));
                self.rest = (*link.cast::<Link>()).p_next.cast();
            }
        }
        Ok(Some(self.front.len() - 1))
    }
}

/// # Safety
/// `source` points to `size` readable bytes.
unsafe fn copy(source: *const c_void, size: usize) -> Box<[u64]> {
    let mut words = vec![0; size.div_ceil(8)].into_boxed_slice();
    // SAFETY: the caller's promise, and `words` is at least as large.
    unsafe { std::ptr::copy_nonoverlapping(source.cast::<u8>(), words.as_mut_ptr().cast(), size) };
    words
}

fn size_of_struct(structure_type: vk::StructureType) -> Option<usize> {
    if structure_type == vk::StructureType::LOADER_DEVICE_CREATE_INFO {
        return Some(size_of::<DeviceCreateInfo>());
    }
    let index = CHAINED_SIZES.binary_search_by_key(&structure_type.as_raw(), |entry| entry.0).ok()?;
    Some(CHAINED_SIZES[index].1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use vk::TaggedStructure;

    type Fault = vk::PhysicalDeviceFaultFeaturesEXT<'static>;
    type Core = vk::PhysicalDeviceVulkan12Features<'static>;
    const UNKNOWN: vk::StructureType = vk::StructureType::from_raw(1_999_999_000);

    fn pointer<T>(value: &T) -> *mut c_void {
        std::ptr::from_ref(value).cast_mut().cast()
    }

    fn types(chain: &mut Chain) -> Vec<vk::StructureType> {
        // SAFETY: the tests' structs outlive their chains.
        unsafe { links(chain.head()) }.map(|link| link.0).collect()
    }

    #[test]
    fn an_edit_changes_a_copy_and_keeps_the_rest() {
        let unknown = Link { s_type: UNKNOWN, ..Default::default() };
        let fault = Fault { p_next: pointer(&unknown), ..Default::default() };
        let core = Core { p_next: pointer(&fault), subgroup_broadcast_dynamic_id: 1, ..Default::default() };
        // SAFETY: the structs outlive the chain.
        let mut chain = unsafe { Chain::new(pointer(&core)) };
        chain.edit::<Fault>().unwrap().device_fault = vk::TRUE;

        assert_eq!(types(&mut chain), [Core::STRUCTURE_TYPE, Fault::STRUCTURE_TYPE, UNKNOWN]);
        assert_eq!(fault.device_fault, vk::FALSE);
        // SAFETY: as above.
        unsafe {
            assert_eq!(find::<Fault>(chain.head()).unwrap().device_fault, vk::TRUE);
            assert_eq!(find::<Core>(chain.head()).unwrap().subgroup_broadcast_dynamic_id, 1);
        }
    }

    #[test]
    fn an_unknown_struct_blocks_only_what_is_behind_it() {
        let fault = Fault::default();
        let unknown = Link { s_type: UNKNOWN, p_next: pointer(&fault).cast(), ..Default::default() };
        // SAFETY: the structs outlive the chain.
        let mut chain = unsafe { Chain::new(pointer(&unknown)) };
        assert_eq!(chain.edit::<Fault>().err(), Some(UnknownStruct(UNKNOWN)));
        assert!(chain.edit::<Core>().is_ok());
        assert_eq!(types(&mut chain), [Core::STRUCTURE_TYPE, UNKNOWN, Fault::STRUCTURE_TYPE]);
    }
}
