//! Finds a product by the name in an order or a shipment.

/// Names of up to this many bytes are told apart by their [`Key`] alone.
const SHORT_NAME: usize = 16;

/// The length and the two ends of a name. Comparing keys takes no loop and no call.
#[derive(Clone, Copy, PartialEq)]
struct Key {
    start: u64,
    end: u64,
    length: usize,
}

impl Key {
    #[inline(always)]
    fn new(name: &str) -> Self {
        let bytes = name.as_bytes();
        let (start, end) =
            if let (Some(start), Some(end)) = (bytes.first_chunk(), bytes.last_chunk()) {
                (u64::from_le_bytes(*start), u64::from_le_bytes(*end))
            } else if let (Some(start), Some(end)) = (bytes.first_chunk(), bytes.last_chunk()) {
                (u32::from_le_bytes(*start).into(), u32::from_le_bytes(*end).into())
            } else {
                (bytes.iter().fold(0, |word, byte| word << 8 | u64::from(*byte)), 0)
            };
        Self { start, end, length: bytes.len() }
    }
}

/// Chooses the first slot to try for a name. `slots` is a power of two.
#[inline(always)]
fn first_slot(name: &str, key: Key, slots: usize) -> usize {
    let mix =
        |hash: u64, word: u64| (hash.rotate_left(29) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mut hash = mix(mix(0, key.start), key.end);
    if key.length > SHORT_NAME {
        hash = name
            .as_bytes()
            .as_chunks()
            .0
            .iter()
            .map(|word| u64::from_le_bytes(*word))
            .fold(hash, mix);
    }
    ((u128::from(mix(hash, hash >> 32) >> 32) * slots as u128) >> 32) as usize
}

/// The names of a site's products, with a hash table from each name to its index.
#[derive(Default)]
struct Table {
    /// All the names, one after another.
    text: String,
    /// The key of each name, and where the name begins in `text`.
    entries: Vec<(Key, usize)>,
    /// Each slot holds a product's index plus one, or 0 if it is free. At least half are free.
    slots: Vec<u32>,
    /// The product after the last that was found. The orders of one day tend to come in the order
    /// of their products, so this is tried first.
    expected: usize,
    /// The memory for [`ProductNames::lend`].
    spare: String,
}

impl Table {
    fn push(&mut self, name: &str) {
        self.entries.push((Key::new(name), self.text.len()));
        self.text.push_str(name);
        let count = self.entries.len();
        if self.slots.len() < 2 * count {
            self.slots = vec![0; (2 * count).next_power_of_two()];
            (0..count - 1).for_each(|product| self.insert(product));
        }
        self.insert(count - 1);
    }

    fn insert(&mut self, product: usize) {
        let mut slot = first_slot(self.name(product), self.entries[product].0, self.slots.len());
        while self.slots[slot] != 0 {
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        self.slots[slot] = product as u32 + 1;
    }

    #[inline(always)]
    fn name(&self, product: usize) -> &str {
        let (key, start) = self.entries[product];
        &self.text[start..start + key.length]
    }

    /// In a sandbox, a copy of unknown length is a call into the host. So a short name is copied
    /// with what follows it, and then cut to its length.
    #[inline(always)]
    fn copy_name(&self, product: usize, copy: &mut String) {
        let (key, start) = self.entries[product];
        copy.clear();
        match self.text.get(start..start + SHORT_NAME) {
            Some(text) if key.length <= SHORT_NAME => {
                copy.push_str(text);
                copy.truncate(key.length);
            }
            _ => self.append_name(product, copy),
        }
    }

    #[inline(never)]
    fn append_name(&self, product: usize, text: &mut String) {
        text.push_str(self.name(product));
    }

    #[inline(always)]
    fn has_name(&self, product: usize, name: &str, key: Key) -> bool {
        self.entries.get(product).is_some_and(|entry| entry.0 == key)
            && (key.length <= SHORT_NAME || self.name(product) == name)
    }

    #[inline(always)]
    fn find(&mut self, name: &str) -> Option<usize> {
        let is_expected = self.has_name(self.expected, name, Key::new(name));
        let product = if is_expected { self.expected } else { self.look_up(name)? };
        self.expected = product + 1;
        Some(product)
    }

    #[inline(never)]
    fn look_up(&self, name: &str) -> Option<usize> {
        if name.is_empty() && self.entries.len() == 1 {
            return Some(0);
        }
        let key = Key::new(name);
        let mut slot = first_slot(name, key, self.slots.len());
        loop {
            let product = self.slots.get(slot)?.checked_sub(1)? as usize;
            if self.has_name(product, name, key) {
                return Some(product);
            }
            slot = (slot + 1) & (self.slots.len() - 1);
        }
    }
}

/// The names of a site's products.
#[derive(Default)]
pub(crate) struct ProductNames {
    /// Whether the site has only one product, which has no name.
    is_unnamed: bool,
    table: Option<Box<Table>>,
}

impl ProductNames {
    /// Adds the next product. Only a site's one product may have the empty name.
    pub(crate) fn push(&mut self, name: &str) {
        if name.is_empty() {
            self.is_unnamed = true;
        } else {
            self.table.get_or_insert_default().push(name);
        }
    }

    /// Returns the index of a product. If the site has only one, the empty name finds that too.
    #[inline(always)]
    pub(crate) fn find(&mut self, name: &str) -> Option<usize> {
        match &mut self.table {
            None => (self.is_unnamed && name.is_empty()).then_some(0),
            Some(table) => table.find(name),
        }
    }

    pub(crate) fn name(&self, product: usize) -> &str {
        self.table.as_ref().map_or("", |table| table.name(product))
    }

    /// Lends a product's name for an entity that is sent and then taken apart, which saves an
    /// allocation.
    #[inline(always)]
    pub(crate) fn lend(&mut self, product: usize, borrower: impl FnOnce(String) -> String) {
        let mut name = String::new();
        if let Some(table) = &mut self.table {
            std::mem::swap(&mut name, &mut table.spare);
            table.copy_name(product, &mut name);
        }
        name = borrower(name);
        if let Some(table) = &mut self.table {
            table.spare = name;
        }
    }

    #[inline(always)]
    pub(crate) fn is_unnamed(&self) -> bool {
        self.is_unnamed
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = &str> {
        let count = self.table.as_ref().map_or(self.is_unnamed.into(), |table| table.entries.len());
        (0..count).map(|product| self.name(product))
    }
}
