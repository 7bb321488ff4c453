//! Tests of the kernel through its public interface, with native federates.

mod equivalence;
mod network;
mod oracle;
mod partitions;
mod pool;
mod rules;
mod scrambler;
