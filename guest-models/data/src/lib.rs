//! The model `std:data`, which keeps numbers that several federates share.

use std::collections::BTreeMap;

use hermis_sdk::irm::{Change, DataChange, DataValue};
use hermis_sdk::prelude::*;

/// A shared table of numbers, of which each member has a copy.
///
/// This model puts the members' changes in one order, so that all copies agree.
#[model(pool)]
struct Data {
    /// The members' changes come in, and each new value goes out to all members.
    #[port]
    member: Port<DataChange, DataValue>,
    /// The shared numbers at the start, by name. A number that is not listed starts at zero.
    #[param(default = {})]
    values: BTreeMap<String, f64>,
    /// The value of each shared number at the end of the run.
    #[measure(computed)]
    value: Computed,
    /// The number of changes that the members made.
    #[measure]
    changes: Total,
}

impl Data {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        for key in self.values.keys() {
            self.publish(cx, key);
        }
        Ok(())
    }

    fn on_member(&mut self, cx: &mut Context, DataChange { key, change }: DataChange, _: Peer) {
        let value = self.values.entry(key.clone()).or_default();
        *value = match change {
            Change::Set(new) => new,
            Change::Add(amount) => *value + amount,
        };
        self.changes.add(cx, 1.0);
        self.publish(cx, &key);
    }

    fn publish(&self, cx: &mut Context, key: &str) {
        let update = DataValue { key: key.into(), value: self.values[key] };
        for member in self.member.peers() {
            self.member.send(cx, member, update.clone());
        }
    }

    fn value(&self, _: &Context) -> Vec<(String, f64)> {
        self.values.clone().into_iter().collect()
    }
}
