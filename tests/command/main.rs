//! End-to-end tests through the command and its library, with real Wasm guests.

mod bad_input;
mod cache;
mod carrier;
mod cases;
mod conservation;
mod data_files;
mod demand;
mod disruptions;
mod examples;
mod factory;
mod faults;
mod harness;
mod irm;
mod links;
mod loading;
mod output;
mod probe;
mod reference;
mod rollback;
mod sdk;
mod sourcing;
mod station;
mod stock;
mod synchronisation;
mod theory;
