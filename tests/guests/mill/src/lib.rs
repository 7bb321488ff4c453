//! Another vendor's supplier, with classes and units of its own.

use hermis_sdk::prelude::*;

#[entity]
struct Purchase {
    kilograms: u64,
    grade: String,
    site: String,
    note: Option<String>,
}

/// Not the standard class of this name.
#[entity]
struct Shipment {
    tonnes: f64,
}

#[model]
struct Mill {
    #[port]
    customer: Port<Purchase, Shipment>,
    #[measure]
    kilograms: Total,
    #[measure]
    bulk: Total,
}

impl Mill {
    fn on_customer(&mut self, cx: &mut Context, purchase: Purchase, from: Peer) {
        assert_eq!((&*purchase.site, purchase.note), ("Leeds", None));
        let kilograms = purchase.kilograms as f64;
        self.kilograms.add(cx, kilograms);
        self.bulk.add(cx, if purchase.grade == "bulk" { kilograms } else { 0.0 });
        self.customer.send(cx, from, Shipment { tonnes: kilograms / 1000.0 });
    }
}
