//! A guest's state as it differs from a new instance's. Checkpoints keep this, so its layout is part
//! of their format, and so is the order in which an instance lists its memories and globals.

use serde::{Deserialize, Serialize};
use wasmtime::Val;

use crate::Snapshot;
use crate::instance::Instance;
use crate::snapshot::PAGE;

/// All the state of a guest between two calls, to be stored.
#[derive(Serialize, Deserialize)]
pub struct Image {
    memories: Vec<Memory>,
    /// By their bits.
    globals: Vec<u128>,
}

#[derive(Serialize, Deserialize)]
struct Memory {
    /// In WebAssembly's pages.
    size: u64,
    /// Which of our own pages differ, and then their bytes.
    pages: Vec<u32>,
    bytes: Vec<u8>,
}

impl Image {
    /// `first` is the state of a new instance.
    pub(crate) fn take(instance: &mut Instance, first: &Snapshot) -> Self {
        let store = &mut instance.store;
        let memories = instance.memories.iter().enumerate().map(|(index, memory)| {
            let all = (0..).zip(memory.data(&*store).as_chunks::<PAGE>().0).zip(first.pages(index));
            let (pages, changed): (_, Vec<_>) = all
                .filter(|((_, page), old)| page != old)
                .map(|((at, page), _)| (at, &page[..]))
                .unzip();
            Memory { size: memory.size(&*store), pages, bytes: changed.concat() }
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

    /// Gives it to a new instance, if it could be that one's.
    pub(crate) fn put(&self, instance: &mut Instance) -> Option<()> {
        let (store, sizes) =
            (&mut instance.store, [instance.memories.len(), instance.globals.len()]);
        (sizes == [self.memories.len(), self.globals.len()]).then_some(())?;
        for (memory, Memory { size, pages, bytes }) in instance.memories.iter().zip(&self.memories)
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
