//! A DWARF reader that fails once it has read too much.
//!
//! DWARF refers to itself, so a small file can have one table or string read a million times, and the
//! parsers keep a copy each time. Counting the bytes read bounds both their time and their memory.

use gimli::{EndianRcSlice, Error, LittleEndian, Reader, ReaderOffsetId, Result};
use std::borrow::Cow;
use std::cell::Cell;
use std::rc::Rc;

/// How many more bytes may be read, by all the readers that share it.
pub type Budget = Rc<Cell<usize>>;

#[derive(Clone, Debug)]
pub struct Metered {
    inner: EndianRcSlice<LittleEndian>,
    budget: Budget,
}

impl Metered {
    pub fn new(bytes: Vec<u8>, budget: &Budget) -> Self {
        Self { inner: EndianRcSlice::new(bytes.into(), LittleEndian), budget: budget.clone() }
    }

    /// What is left, free of charge.
    pub fn bytes(&self) -> &[u8] {
        self.inner.bytes()
    }

    fn charge(&self, bytes: usize) -> Result<()> {
        let left = self.budget.get().checked_sub(bytes);
        self.budget.set(left.unwrap_or(0));
        left.map(drop).ok_or(Error::UnexpectedEof(self.offset_id()))
    }
}

impl Reader for Metered {
    type Endian = LittleEndian;
    type Offset = usize;

    fn endian(&self) -> LittleEndian {
        LittleEndian
    }

    fn len(&self) -> usize {
        self.inner.len()
    }

    fn empty(&mut self) {
        self.inner.empty();
    }

    fn truncate(&mut self, len: usize) -> Result<()> {
        self.inner.truncate(len)
    }

    fn offset_from(&self, base: &Self) -> usize {
        self.inner.offset_from(&base.inner)
    }

    fn offset_id(&self) -> ReaderOffsetId {
        self.inner.offset_id()
    }

    fn lookup_offset_id(&self, id: ReaderOffsetId) -> Option<usize> {
        self.inner.lookup_offset_id(id)
    }

    fn find(&self, byte: u8) -> Result<usize> {
        self.charge(1)?;
        let found = self.inner.find(byte);
        self.charge(*found.as_ref().unwrap_or(&self.len()))?;
        found
    }

    fn skip(&mut self, len: usize) -> Result<()> {
        self.inner.skip(len)
    }

    fn split(&mut self, len: usize) -> Result<Self> {
        Ok(Self { inner: self.inner.split(len)?, budget: self.budget.clone() })
    }

    fn to_slice(&self) -> Result<Cow<'_, [u8]>> {
        self.charge(self.len())?;
        self.inner.to_slice()
    }

    fn to_string(&self) -> Result<Cow<'_, str>> {
        self.charge(self.len())?;
        Reader::to_string(&self.inner)
    }

    fn to_string_lossy(&self) -> Result<Cow<'_, str>> {
        self.charge(self.len())?;
        self.inner.to_string_lossy()
    }

    fn read_slice(&mut self, buffer: &mut [u8]) -> Result<()> {
        self.charge(buffer.len())?;
        self.inner.read_slice(buffer)
    }
}
