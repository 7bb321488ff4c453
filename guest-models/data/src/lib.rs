//! `std:data`.

use std::collections::BTreeMap;

use hermis_sdk::irm::{Change, DataChange, DataValue};
use hermis_sdk::prelude::*;

/// A table of numbers of which each member has a copy. It puts their changes in one order.
#[model]
struct Data {
    /// Changes come in, and new values go out to all.
    #[port]
    member: Port<DataChange, DataValue>,
    /// The numbers at the start. One that is not listed starts at zero.
    #[param(default = {})]
    values: BTreeMap<String, f64>,
    /// Each number at the end.
    #[measure(computed)]
    value: Computed,
    /// Changes made.
    #[measure]
    changes: Total,
}

impl Data {
    fn on_start(&mut self, cx: &mut Context) -> Result<(), Refusal> {
        self.values.keys().for_each(|key| self.publish(cx, key));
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
        let news = DataValue { key: key.into(), value: self.values[key] };
        self.member.peers().for_each(|member| self.member.send(cx, member, news.clone()));
    }

    fn value(&self, _: &Context) -> Vec<(String, f64)> {
        self.values.clone().into_iter().collect()
    }
}
