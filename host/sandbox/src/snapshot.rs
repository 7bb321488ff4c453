//! Copies of a guest's memories and globals. Snapshots share the pages that did not change.

use std::sync::Arc;

use hermis_kernel::Cause;
use wasmtime::Val;

use crate::instance::Instance;

/// The size of the pages that snapshots compare and share.
pub(crate) const PAGE: usize = 4096;
const WASM_PAGE: usize = 65536;
static ZEROS: [u8; PAGE] = [0; PAGE];

/// One page of a snapshot. `None` is a page of zeros.
type Page = Option<Arc<[u8; PAGE]>>;
/// The snapshot pages of one WebAssembly page. Sharing them as a block keeps the list for a large
/// memory short.
type Block = Option<Arc<[Page; WASM_PAGE / PAGE]>>;

fn bytes(page: &Page) -> &[u8; PAGE] {
    page.as_deref().unwrap_or(&ZEROS)
}

fn pages(block: &Block) -> &[Page; WASM_PAGE / PAGE] {
    static EMPTY: [Page; WASM_PAGE / PAGE] = [const { None }; _];
    block.as_deref().unwrap_or(&EMPTY)
}

/// Copies the pages that differ from those of an earlier block, and adds their size to
/// `added_bytes`.
fn copy_block(memory: &[u8], earlier: &Block, added_bytes: &mut usize) -> Block {
    let mut block = earlier.clone();
    for (index, (page, saved)) in memory.as_chunks().0.iter().zip(pages(earlier)).enumerate() {
        if page != bytes(saved) {
            let own_pages = Arc::make_mut(block.get_or_insert_default());
            own_pages[index] = Arc::<[u8]>::from(&page[..]).try_into().ok();
            *added_bytes += PAGE;
        }
    }
    if block.as_ref().map(Arc::as_ptr) != earlier.as_ref().map(Arc::as_ptr) {
        *added_bytes += size_of_val(pages(earlier));
    }
    block
}

/// The whole state of a guest between two calls.
#[derive(Clone)]
pub struct Snapshot {
    memories: Vec<Vec<Block>>,
    globals: Vec<Val>,
}

impl Snapshot {
    /// Copies an instance, and counts the bytes that are not shared with `previous`.
    pub(crate) fn take(instance: &mut Instance, previous: Option<&Self>) -> (Self, usize) {
        let mut added_bytes = 0;
        let memories = instance.memories.iter().enumerate().map(|(index, memory)| {
            let earlier = previous.map_or(&[][..], |previous| &previous.memories[index]);
            let blocks = memory.data(&instance.store).chunks(WASM_PAGE);
            added_bytes += blocks.len() * size_of::<Block>();
            let earlier = earlier.iter().chain(std::iter::repeat(&None));
            blocks
                .zip(earlier)
                .map(|(block, earlier)| copy_block(block, earlier, &mut added_bytes))
                .collect()
        });
        let memories = memories.collect();
        let globals =
            instance.globals.iter().map(|global| global.get(&mut instance.store)).collect();
        (Self { memories, globals }, added_bytes)
    }

    /// The pages of one memory, followed by pages of zeros without end.
    pub(crate) fn pages(&self, memory: usize) -> impl Iterator<Item = &[u8; PAGE]> {
        self.memories[memory].iter().flat_map(pages).map(bytes).chain(std::iter::repeat(&ZEROS))
    }

    /// Whether this snapshot can be restored into an instance. It cannot if one of the instance's
    /// memories is larger.
    pub(crate) fn can_restore(&self, instance: &Instance) -> bool {
        let mut memories = instance.memories.iter().zip(&self.memories);
        memories.all(|(memory, blocks)| memory.size(&instance.store) <= blocks.len() as u64)
    }

    pub(crate) fn restore(&self, instance: &mut Instance) -> Result<(), Cause> {
        let store = &mut instance.store;
        for (memory, blocks) in instance.memories.iter().zip(&self.memories) {
            let missing = blocks.len() as u64 - memory.size(&*store);
            if missing > 0 {
                memory.grow(&mut *store, missing).map_err(|error| store.data().cause_of(error))?;
            }
            let all = memory.data_mut(&mut *store).as_chunks_mut().0;
            for (page, saved) in all.iter_mut().zip(blocks.iter().flat_map(pages)) {
                // Writing to a page that the guest never touched would make it resident.
                if page != bytes(saved) {
                    page.copy_from_slice(bytes(saved));
                }
            }
        }
        let mut globals = instance.globals.iter().zip(&self.globals);
        let set = globals.try_for_each(|(global, value)| global.set(&mut *store, *value));
        set.map_err(|error| store.data().cause_of(error))
    }
}
