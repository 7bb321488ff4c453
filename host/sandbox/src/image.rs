//! An image stores a guest's state as its differences from a new instance.
//!
//! Checkpoints contain images. The layout of these types is therefore part of the checkpoint
//! format, and so is the order in which an instance lists its memories and globals.

use serde::{Deserialize, Serialize};
use wasmtime::Val;

use crate::Snapshot;
use crate::instance::Instance;
use crate::snapshot::PAGE;

/// The whole state of a guest between two calls, in a form that can be stored.
#[derive(Serialize, Deserialize)]
pub struct GuestImage {
    memories: Vec<MemoryImage>,
    /// The bits of each mutable global.
    globals: Vec<u128>,
}

#[derive(Serialize, Deserialize)]
struct MemoryImage {
    /// The memory's size, in WebAssembly pages of 64 KiB.
    size: u64,
    /// The indices of the snapshot pages, of [`PAGE`] bytes each, that differ from those of a new
    /// instance.
    pages: Vec<u32>,
    /// The contents of those pages, in the same order.
    bytes: Vec<u8>,
}

impl GuestImage {
    /// `initial_state` is the state of a new instance.
    pub(crate) fn capture(instance: &mut Instance, initial_state: &Snapshot) -> Self {
        let store = &mut instance.store;
        let memories = instance.memories.iter().enumerate().map(|(index, memory)| {
            let all = (0..)
                .zip(memory.data(&*store).as_chunks::<PAGE>().0)
                .zip(initial_state.pages(index));
            let (pages, changed): (_, Vec<_>) = all
                .filter(|((_, page), old)| page != old)
                .map(|((at, page), _)| (at, &page[..]))
                .unzip();
            MemoryImage { size: memory.size(&*store), pages, bytes: changed.concat() }
        });
        let memories = memories.collect();
        let globals = instance.globals.iter().map(|global| match global.get(&mut *store) {
            Val::I32(value) => (value as u32).into(),
            Val::I64(value) => (value as u64).into(),
            Val::F32(bits) => bits.into(),
            Val::F64(bits) => bits.into(),
            Val::V128(value) => value.as_u128(),
            _ => unreachable!("a mutable reference is refused"),
        });
        Self { memories, globals: globals.collect() }
    }

    /// Loads this image into a new instance. Returns `None` if the image does not match that
    /// instance.
    pub(crate) fn restore(&self, instance: &mut Instance) -> Option<()> {
        if instance.memories.len() != self.memories.len()
            || instance.globals.len() != self.globals.len()
        {
            return None;
        }
        let store = &mut instance.store;
        for (memory, MemoryImage { size, pages, bytes }) in
            instance.memories.iter().zip(&self.memories)
        {
            let missing = size.checked_sub(memory.size(&*store))?;
            memory.grow(&mut *store, missing).ok().filter(|_| bytes.len() == pages.len() * PAGE)?;
            let all = memory.data_mut(&mut *store).as_chunks_mut::<PAGE>().0;
            for (at, page) in pages.iter().zip(bytes.as_chunks().0) {
                *all.get_mut(*at as usize)? = *page;
            }
        }
        instance.globals.iter().zip(&self.globals).try_for_each(|(global, &bits)| {
            let value = match global.get(&mut *store) {
                Val::I32(_) => Val::I32(bits as i32),
                Val::I64(_) => Val::I64(bits as i64),
                Val::F32(_) => Val::F32(bits as u32),
                Val::F64(_) => Val::F64(bits as u64),
                _ => Val::V128(bits.into()),
            };
            global.set(&mut *store, value).ok()
        })
    }
}
