//! Copies of a guest's memories and globals. Snapshots share the pages that did not change.

use std::sync::Arc;

use hermis_kernel::Cause;
use wasmtime::Val;

use crate::instance::{Instance, cause};

const PAGE: usize = 4096;
const WASM_PAGE: usize = 65536;
static ZEROS: [u8; PAGE] = [0; PAGE];

/// `None` is a page of zeros.
type Page = Option<Arc<[u8]>>;

fn bytes(page: &Page) -> &[u8] {
    page.as_deref().unwrap_or(&ZEROS)
}

/// All the state of a guest between two calls.
pub struct Snapshot {
    memories: Vec<Vec<Page>>,
    globals: Vec<Val>,
}

impl Snapshot {
    /// Copies an instance, and counts the bytes that are not shared with `previous`.
    pub(crate) fn take(instance: &mut Instance, previous: Option<&Self>) -> (Self, usize) {
        let mut added = 0;
        let memories = instance.memories.iter().enumerate().map(|(index, memory)| {
            let earlier = previous.map_or(&[][..], |previous| &previous.memories[index]);
            let pages = memory.data(&instance.store).chunks(PAGE);
            added += pages.len() * size_of::<Page>();
            let pages = pages.enumerate().map(|(index, page)| {
                let earlier = earlier.get(index).unwrap_or(&None);
                if page == bytes(earlier) {
                    return earlier.clone();
                }
                added += PAGE;
                Some(page.into())
            });
            pages.collect()
        });
        let memories = memories.collect();
        let globals = instance.globals.iter().map(|g| g.get(&mut instance.store)).collect();
        (Self { memories, globals }, added)
    }

    /// Whether the instance can take this state. It cannot if a memory has grown since.
    pub(crate) fn fits(&self, instance: &Instance) -> bool {
        let mut memories = instance.memories.iter().zip(&self.memories);
        memories.all(|(memory, pages)| memory.data_size(&instance.store) <= pages.len() * PAGE)
    }

    pub(crate) fn put_back(&self, instance: &mut Instance) -> Result<(), Cause> {
        let store = &mut instance.store;
        for (memory, pages) in instance.memories.iter().zip(&self.memories) {
            let missing = pages.len() * PAGE - memory.data_size(&*store);
            if missing > 0 {
                memory.grow(&mut *store, (missing / WASM_PAGE) as u64).map_err(cause)?;
            }
            for (page, saved) in memory.data_mut(&mut *store).chunks_mut(PAGE).zip(pages) {
                // Writing to a page that the guest never touched would make it resident.
                if page != bytes(saved) {
                    page.copy_from_slice(bytes(saved));
                }
            }
        }
        let mut globals = instance.globals.iter().zip(&self.globals);
        globals.try_for_each(|(global, value)| global.set(&mut *store, *value)).map_err(cause)
    }
}
