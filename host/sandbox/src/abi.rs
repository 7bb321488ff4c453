//! Reads values of the canonical ABI out of a guest's memory, trusting none of them.

use std::borrow::Cow;

use hermis_kernel::{Cause, Instant};

/// How a guest stores strings.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Encoding {
    #[default]
    Utf8,
    Utf16,
    /// Latin-1, unless the length has [`UTF16_TAG`] set.
    Latin1OrUtf16,
}

const UTF16_TAG: u32 = 1 << 31;

impl Encoding {
    /// A string's bytes, their alignment, and the length to pass with them.
    pub(crate) fn encode(self, text: &str) -> (Vec<u8>, u32, u32) {
        let wide: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let units = wide.len() as u32 / 2;
        match self {
            Self::Utf8 => (text.into(), 1, text.len() as u32),
            Self::Utf16 => (wide, 2, units),
            Self::Latin1OrUtf16 => (wide, 2, units | UTF16_TAG),
        }
    }
}

/// The fault of a guest that passes something that the ABI does not allow.
#[cold]
pub(crate) fn bad(what: &str) -> Cause {
    Cause::Failed(format!("it gave the host {what}"))
}

#[inline]
pub(crate) fn span(memory: &[u8], at: u32, length: u64) -> Result<std::ops::Range<usize>, Cause> {
    let end = u64::from(at) + length;
    if end > memory.len() as u64 {
        return Err(bad("a pointer or length outside its memory"));
    }
    Ok(at as usize..end as usize)
}

#[inline]
pub(crate) fn write(memory: &mut [u8], at: u32, bytes: &[u8]) -> Result<(), Cause> {
    let span = span(memory, at, bytes.len() as u64)?;
    memory[span].copy_from_slice(bytes);
    Ok(())
}

/// A guest's memory.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub(crate) memory: &'a [u8],
    pub(crate) encoding: Encoding,
}

/// A value in a guest's memory, whose parts are read by their offsets.
#[derive(Clone, Copy)]
pub(crate) struct Value<'a> {
    view: View<'a>,
    bytes: &'a [u8],
}

impl<'a> View<'a> {
    #[inline]
    pub(crate) fn bytes(self, at: u32, length: u64) -> Result<&'a [u8], Cause> {
        Ok(&self.memory[span(self.memory, at, length)?])
    }

    #[inline]
    pub(crate) fn value(self, at: u32, size: u32) -> Result<Value<'a>, Cause> {
        Ok(Value { view: self, bytes: self.bytes(at, size.into())? })
    }

    #[inline]
    pub(crate) fn text(self, at: u32, length: u32) -> Result<Cow<'a, str>, Cause> {
        let invalid = || bad("text that is not valid Unicode");
        let units = match self.encoding {
            Encoding::Utf8 => {
                let text = str::from_utf8(self.bytes(at, length.into())?);
                return text.map(Cow::Borrowed).map_err(|_| invalid());
            }
            Encoding::Latin1OrUtf16 if length & UTF16_TAG == 0 => {
                return Ok(self.bytes(at, length.into())?.iter().map(|&b| char::from(b)).collect());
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

    /// The tag of an option or a result: whether it is `some`, or `err`.
    #[inline]
    pub(crate) fn tag(self, offset: usize) -> Result<bool, Cause> {
        match self.u8(offset) {
            tag @ (0 | 1) => Ok(tag == 1),
            _ => Err(bad("an option or result with an unknown tag")),
        }
    }

    /// An `option<instant>`, with none as [`Instant::NEVER`].
    #[inline]
    pub(crate) fn next_event(self, offset: usize) -> Result<Instant, Cause> {
        let at = Instant::new(u64::from_le_bytes(self.array(offset + 8)), self.u32(offset + 16));
        Ok(if self.tag(offset)? { at } else { Instant::NEVER })
    }

    pub(crate) fn text(self, offset: usize) -> Result<Cow<'a, str>, Cause> {
        self.view.text(self.u32(offset), self.u32(offset + 4))
    }

    /// The items of a list, each of `size` bytes.
    pub(crate) fn list(
        self,
        offset: usize,
        size: u32,
    ) -> Result<impl ExactSizeIterator<Item = Value<'a>>, Cause> {
        let length = u64::from(self.u32(offset + 4)) * u64::from(size);
        let items = self.view.bytes(self.u32(offset), length)?.chunks_exact(size as usize);
        Ok(items.map(move |bytes| Value { view: self.view, bytes }))
    }
}

/// Bounds what is copied out of a guest. Its lists may overlap, so its own size is no bound.
pub(crate) struct Allowance {
    pub(crate) what: &'static str,
    pub(crate) bytes: usize,
}

impl Allowance {
    pub(crate) fn spend(&mut self, bytes: usize) -> Result<(), Cause> {
        let left = self.bytes.checked_sub(bytes);
        self.bytes = left.ok_or_else(|| bad(&format!("{} too large", self.what)))?;
        Ok(())
    }

    pub(crate) fn text(&mut self, value: Value<'_>, offset: usize) -> Result<String, Cause> {
        let text = value.text(offset)?;
        self.spend(text.len())?;
        Ok(text.into_owned())
    }
}
