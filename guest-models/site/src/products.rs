//! Tables of parameters that have an entry for each product or material.

use std::collections::BTreeMap;

use hermis_sdk::prelude::*;

/// Lists a site's products in the order of their names, each with its own parameters. A site whose
/// table `products` is empty has one product, whose name is empty.
pub fn list_products<T: Default>(table: BTreeMap<String, T>) -> Result<Vec<(String, T)>, Refusal> {
    if table.contains_key("") {
        return Err(Refusal::new("products", "a product needs a name"));
    }
    Ok(if table.is_empty() { vec![(String::new(), T::default())] } else { Vec::from_iter(table) })
}

/// Returns a function that makes a refusal point at the entry `name` of a table. If the name is
/// empty, the parameter is not in the table, and the refusal stays as it is.
pub fn in_table_entry(table: &str, name: &str) -> impl Fn(Refusal) -> Refusal {
    move |refusal| if name.is_empty() { refusal } else { refusal.within(name).within(table) }
}

/// Copies each listed field from `$defaults` to `$params`, unless `$params` has a value for it.
#[macro_export]
macro_rules! inherit {
    ($params:expr, $defaults:expr, $($field:ident),+) => {
        $(if $params.$field.is_none() {
            $params.$field = $defaults.$field.clone();
        })+
    };
}

/// A value for each product.
pub type PerProduct<T> = hermis_sdk::OneOrMany<T>;
