//! Where the canonical ABI puts the parts of each type of `wit/federate.wit` in a guest's memory.
//!
//! Each module describes one type, with its size and the offsets of its fields in bytes. Fields
//! that the host does not use are left out. The tests check every number here against the WIT.

#[cfg(test)]
mod tests;

/// A `string` or a `list`, which is stored as the address and the length of its contents.
pub(crate) mod list {
    pub(crate) const SIZE: u32 = 8;
    pub(crate) const ADDRESS: usize = 0;
    pub(crate) const LENGTH: usize = 4;
}

/// The size of an item in a port's `needs` or `gives`.
pub(crate) const CLASS_INDEX_SIZE: u32 = 4;

pub(crate) mod instant {
    pub(crate) const TIME: usize = 0;
    pub(crate) const STEP: usize = 8;
    /// The end of the last field. Only padding follows it.
    pub(crate) const END: usize = 12;
}

/// The offset of the value in each kind of `option`. The tag is always at offset 0.
pub(crate) mod option {
    pub(crate) const U32_VALUE: usize = 4;
    pub(crate) const STRING_VALUE: usize = 4;
    pub(crate) const BOUND_VALUE: usize = 8;
    pub(crate) const INSTANT_VALUE: usize = 8;
}

/// The result of `describe`.
pub(crate) mod descriptor {
    pub(crate) const SIZE: u32 = 64;
    pub(crate) const MODEL_TYPE: usize = 0;
    pub(crate) const DOC: usize = 8;
    pub(crate) const SHAPES: usize = 16;
    pub(crate) const CLASSES: usize = 24;
    pub(crate) const PORTS: usize = 32;
    pub(crate) const PARAMETERS: usize = 40;
    pub(crate) const MEASURES: usize = 48;
}

/// The variant `shape`, with the tag of each of its cases.
pub(crate) mod shape {
    pub(crate) const SIZE: u32 = 12;
    pub(crate) const PAYLOAD: usize = 4;

    pub(crate) const BOOLEAN: u8 = 0;
    pub(crate) const UNSIGNED: u8 = 1;
    pub(crate) const SIGNED: u8 = 2;
    pub(crate) const NUMBER: u8 = 3;
    pub(crate) const TEXT: u8 = 4;
    pub(crate) const DURATION: u8 = 5;
    pub(crate) const RATE: u8 = 6;
    pub(crate) const OPTIONAL: u8 = 7;
    pub(crate) const SEQUENCE: u8 = 8;
    pub(crate) const TABLE: u8 = 9;
    pub(crate) const GROUP: u8 = 10;
    pub(crate) const CHOICE: u8 = 11;
}

pub(crate) mod case {
    pub(crate) const SIZE: u32 = 36;
    pub(crate) const NAME: usize = 0;
    pub(crate) const DOC: usize = 8;
    pub(crate) const FIELDS: usize = 16;
    pub(crate) const BARE: usize = 24;
}

pub(crate) mod bound {
    pub(crate) const VALUE: usize = 0;
    pub(crate) const INCLUSIVE: usize = 8;
}

pub(crate) mod field {
    pub(crate) const SIZE: u32 = 88;
    pub(crate) const NAME: usize = 0;
    pub(crate) const DOC: usize = 8;
    pub(crate) const SHAPE: usize = 16;
    pub(crate) const DEFAULT: usize = 20;
    pub(crate) const MINIMUM: usize = 32;
    pub(crate) const MAXIMUM: usize = 56;
}

pub(crate) mod entity_class {
    pub(crate) const SIZE: u32 = 40;
    pub(crate) const NAME: usize = 0;
    pub(crate) const DOC: usize = 8;
    pub(crate) const PARENT: usize = 16;
    pub(crate) const FIELDS: usize = 24;
}

pub(crate) mod port {
    pub(crate) const SIZE: u32 = 64;
    pub(crate) const NAME: usize = 0;
    pub(crate) const DOC: usize = 8;
    pub(crate) const PARTNER: usize = 16;
    pub(crate) const NEEDS: usize = 24;
    pub(crate) const GIVES: usize = 32;
    pub(crate) const MIN_PEERS: usize = 40;
    pub(crate) const MAX_PEERS: usize = 44;
    pub(crate) const BATCHED: usize = 52;
}

pub(crate) mod measure {
    pub(crate) const SIZE: u32 = 28;
    pub(crate) const NAME: usize = 0;
    pub(crate) const DOC: usize = 8;
    pub(crate) const UNIT: usize = 16;
}

/// The tags of the enum `unit`.
pub(crate) mod unit {
    pub(crate) const NUMBER: u8 = 0;
    pub(crate) const DURATION: u8 = 1;
    pub(crate) const RATE: u8 = 2;
    pub(crate) const SQUARED_DURATION: u8 = 3;
}

/// The tags of the enum `level`, as they are passed to `log`.
pub(crate) mod level {
    pub(crate) const DEBUG: u32 = 0;
    pub(crate) const INFO: u32 = 1;
    pub(crate) const WARNING: u32 = 2;
}

/// An item of `peers` in the set-up. The set-up itself is passed as arguments, not in memory.
pub(crate) mod peer_run {
    pub(crate) const SIZE: usize = 24;
    pub(crate) const ALIGN: u32 = 4;
    pub(crate) const PORT: usize = 0;
    pub(crate) const NAME: usize = 4;
    pub(crate) const FIRST: usize = 12;
    pub(crate) const COUNT: usize = 20;
}

/// An item of `attributes`.
pub(crate) mod attribute {
    pub(crate) const SIZE: usize = 16;
    pub(crate) const ALIGN: u32 = 4;
    pub(crate) const KEY: usize = 0;
    pub(crate) const VALUE: usize = 8;
}

/// The result of `start`, which holds either an `option<instant>` or a `refusal`.
pub(crate) mod start_result {
    pub(crate) const SIZE: u32 = 32;
    pub(crate) const PAYLOAD: usize = 8;
}

pub(crate) mod refusal {
    pub(crate) const PARAMETER: usize = 0;
    pub(crate) const REASON: usize = 8;
}

/// The size of the result of `advance`, which is an `option<instant>`.
pub(crate) const ADVANCE_RESULT_SIZE: u32 = 24;

/// An item in the result of `measures`.
pub(crate) mod reading {
    pub(crate) const SIZE: u32 = 24;
    pub(crate) const MEASURE: usize = 0;
    pub(crate) const LABEL: usize = 4;
    pub(crate) const VALUE: usize = 16;
}
