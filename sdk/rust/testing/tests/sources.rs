//! The template and the examples build only where `hermis build` has put the SDK beside them.
//! Including them here has them linted, formatted and unit-tested with the rest of the workspace.

#[path = "../../../../examples/pc-supply-chain/computers/src/lib.rs"]
mod computers;
#[path = "../../../../examples/pc-supply-chain/cpus/src/lib.rs"]
mod cpus;
#[path = "../../../../examples/pc-supply-chain/motherboards/src/lib.rs"]
mod motherboards;
#[path = "../../../templates/rust/src/lib.rs"]
mod template;
