//! End-to-end tests through the command and its library, with real Wasm guests.

mod bad_input;
mod cache;
mod cases;
mod data_files;
mod faults;
mod harness;
mod links;
mod loading;
mod output;
mod probe;
mod reference;
mod rollback;
mod sdk;
mod stock;
mod synchronisation;
