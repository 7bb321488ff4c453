//! Reads values of the canonical ABI from a guest's memory, and trusts none of them.

use std::borrow::Cow;

use hermis_kernel::{Cause, Instant};

use crate::layout::{instant, list, option};

/// How a guest stores strings.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Encoding {
    #[default]
    Utf8,
    Utf16,
    /// A string is in Latin-1, unless its length has [`UTF16_TAG`] set.
    Latin1OrUtf16,
}

const UTF16_TAG: u32 = 1 << 31;

/// A string that is ready to be copied into a guest.
pub(crate) struct EncodedString {
    pub(crate) bytes: Vec<u8>,
    pub(crate) align: u32,
    /// The length to pass to the guest, which is in code units and may carry [`UTF16_TAG`].
    pub(crate) length: u32,
}

impl Encoding {
    pub(crate) fn encode(self, text: &str) -> EncodedString {
        if self == Self::Utf8 {
            return EncodedString { bytes: text.into(), align: 1, length: text.len() as u32 };
        }
        let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let tag = if self == Self::Latin1OrUtf16 { UTF16_TAG } else { 0 };
        EncodedString { length: (bytes.len() as u32 / 2) | tag, align: 2, bytes }
    }
}

/// A string or a list that lies in a guest's memory.
#[derive(Clone, Copy)]
pub(crate) struct GuestList {
    pub(crate) address: u32,
    pub(crate) length: u32,
}

/// The bytes of a record that the host builds for a guest.
pub(crate) struct RecordBytes<const SIZE: usize>(pub(crate) [u8; SIZE]);

impl<const SIZE: usize> RecordBytes<SIZE> {
    pub(crate) fn new() -> Self {
        Self([0; SIZE])
    }

    pub(crate) fn set_u32(&mut self, offset: usize, value: u32) {
        self.0[offset..offset + size_of::<u32>()].copy_from_slice(&value.to_le_bytes());
    }

    pub(crate) fn set_optional_u32(&mut self, offset: usize, value: Option<u32>) {
        self.0[offset] = u8::from(value.is_some());
        self.set_u32(offset + option::U32_VALUE, value.unwrap_or(0));
    }

    pub(crate) fn set_list(&mut self, offset: usize, value: GuestList) {
        self.set_u32(offset + list::ADDRESS, value.address);
        self.set_u32(offset + list::LENGTH, value.length);
    }
}

/// The fault of a guest that passes a value which the ABI or the interface does not allow.
#[cold]
pub(crate) fn abi_violation(what: &str) -> Cause {
    Cause::Failed(format!("it gave the host {what}"))
}

/// The range of `length` bytes from the address `at`, if all of it lies within the memory.
#[inline]
pub(crate) fn checked_range(
    memory: &[u8],
    at: u32,
    length: u64,
) -> Result<std::ops::Range<usize>, Cause> {
    let end = u64::from(at) + length;
    if end > memory.len() as u64 {
        return Err(abi_violation("a pointer or length outside its memory"));
    }
    Ok(at as usize..end as usize)
}

#[inline]
pub(crate) fn write(memory: &mut [u8], at: u32, bytes: &[u8]) -> Result<(), Cause> {
    let range = checked_range(memory, at, bytes.len() as u64)?;
    memory[range].copy_from_slice(bytes);
    Ok(())
}

/// A read-only view of a guest's memory.
#[derive(Clone, Copy)]
pub(crate) struct MemoryView<'a> {
    pub(crate) memory: &'a [u8],
    pub(crate) encoding: Encoding,
}

/// A value in a guest's memory. Its parts are read by the offsets in [`layout`](crate::layout).
#[derive(Clone, Copy)]
pub(crate) struct Value<'a> {
    view: MemoryView<'a>,
    bytes: &'a [u8],
}

impl<'a> MemoryView<'a> {
    #[inline]
    pub(crate) fn bytes(self, at: u32, length: u64) -> Result<&'a [u8], Cause> {
        Ok(&self.memory[checked_range(self.memory, at, length)?])
    }

    #[inline]
    pub(crate) fn payload(
        self,
        at: u32,
        length: u32,
    ) -> Result<hermis_kernel::PayloadSource<'a>, Cause> {
        let range = checked_range(self.memory, at, length.into())?;
        let source = hermis_kernel::PayloadSource::new(&self.memory[range.start..], range.len());
        Ok(source.expect("the range is in the memory"))
    }

    #[inline]
    pub(crate) fn value(self, at: u32, size: u32) -> Result<Value<'a>, Cause> {
        Ok(Value { view: self, bytes: self.bytes(at, size.into())? })
    }

    #[inline]
    pub(crate) fn text(self, at: u32, length: u32) -> Result<Cow<'a, str>, Cause> {
        let invalid = || abi_violation("text that is not valid Unicode");
        let units = match self.encoding {
            Encoding::Utf8 => {
                let text = str::from_utf8(self.bytes(at, length.into())?);
                return text.map(Cow::Borrowed).map_err(|_| invalid());
            }
            Encoding::Latin1OrUtf16 if length & UTF16_TAG == 0 => {
                return Ok(self
                    .bytes(at, length.into())?
                    .iter()
                    .map(|&byte| char::from(byte))
                    .collect());
            }
            Encoding::Latin1OrUtf16 => length ^ UTF16_TAG,
            Encoding::Utf16 => length,
        };
        let (pairs, _) = self.bytes(at, 2 * u64::from(units))?.as_chunks();
        let chars = char::decode_utf16(pairs.iter().copied().map(u16::from_le_bytes));
        chars.collect::<Result<_, _>>().map_err(|_| invalid())
    }
}

impl<'a> Value<'a> {
    #[inline]
    fn array<const N: usize>(self, offset: usize) -> [u8; N] {
        *self.bytes[offset..].first_chunk().expect("offsets lie within the value")
    }

    #[inline]
    pub(crate) fn u8(self, offset: usize) -> u8 {
        self.bytes[offset]
    }

    #[inline]
    pub(crate) fn u32(self, offset: usize) -> u32 {
        u32::from_le_bytes(self.array(offset))
    }

    pub(crate) fn f64(self, offset: usize) -> f64 {
        f64::from_le_bytes(self.array(offset))
    }

    /// Reads the tag of an option or a result. It is true for `some`, and for `err`.
    #[inline]
    pub(crate) fn tag(self, offset: usize) -> Result<bool, Cause> {
        match self.u8(offset) {
            tag @ (0 | 1) => Ok(tag == 1),
            _ => Err(abi_violation("an option or result with an unknown tag")),
        }
    }

    /// Reads an `option<instant>`, and returns [`Instant::NEVER`] for `none`.
    #[inline]
    pub(crate) fn next_event(self, offset: usize) -> Result<Instant, Cause> {
        let value = offset + option::INSTANT_VALUE;
        let time = u64::from_le_bytes(self.array(value + instant::TIME));
        let at = Instant::new(time, self.u32(value + instant::STEP));
        Ok(if self.tag(offset)? { at } else { Instant::NEVER })
    }

    pub(crate) fn text(self, offset: usize) -> Result<Cow<'a, str>, Cause> {
        self.view.text(self.u32(offset + list::ADDRESS), self.u32(offset + list::LENGTH))
    }

    /// Reads a list whose items have `size` bytes each.
    pub(crate) fn list(
        self,
        offset: usize,
        size: u32,
    ) -> Result<impl ExactSizeIterator<Item = Value<'a>>, Cause> {
        let length = u64::from(self.u32(offset + list::LENGTH)) * u64::from(size);
        let items =
            self.view.bytes(self.u32(offset + list::ADDRESS), length)?.chunks_exact(size as usize);
        Ok(items.map(move |bytes| Value { view: self.view, bytes }))
    }
}

/// Limits the bytes that are copied out of a guest. The guest's lists may overlap, so the size of
/// its memory is no limit.
pub(crate) struct CopyBudget {
    /// What is being copied, as a phrase that "too large" completes.
    pub(crate) what: &'static str,
    pub(crate) bytes_left: usize,
}

impl CopyBudget {
    pub(crate) fn spend(&mut self, bytes: usize) -> Result<(), Cause> {
        let left = self.bytes_left.checked_sub(bytes);
        self.bytes_left = left.ok_or_else(|| abi_violation(&format!("{} too large", self.what)))?;
        Ok(())
    }

    pub(crate) fn text(&mut self, value: Value<'_>, offset: usize) -> Result<String, Cause> {
        let text = value.text(offset)?;
        self.spend(text.len())?;
        Ok(text.into_owned())
    }
}
