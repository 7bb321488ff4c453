//! Decides which of several suppliers gets an order.

use std::collections::{BTreeMap, BTreeSet};

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

/// The parameter `sourcing`: a table of the suppliers' shares, or a list in order of fallback.
#[value]
#[derive(Clone)]
pub enum Sourcing {
    #[bare]
    Shares(#[param(min = 0)] BTreeMap<String, f64>),
    #[bare]
    Fallback(Vec<String>),
}

pub(crate) struct SupplierShare {
    supplier: Peer,
    share: f64,
    /// The number of units by which the supplier's orders so far fall short of its share.
    deficit: f64,
}

/// The supplier that gets an order.
#[derive(Clone, Copy)]
pub(crate) struct ChosenSupplier {
    pub(crate) supplier: Peer,
    /// Whether there is another supplier to ask for what this one cannot ship at once.
    pub(crate) has_fallback: bool,
}

/// The suppliers of one product.
pub(crate) enum Suppliers {
    Only(Peer),
    Shares(Vec<SupplierShare>),
    /// Each supplier is asked for what the suppliers before it have refused.
    Fallback(Vec<Peer>),
}

impl Suppliers {
    pub(crate) fn new(
        port: &Port<Shipment, Order>,
        sourcing: Option<&Sourcing>,
    ) -> Result<Self, Refusal> {
        let refuse = |reason: &str| Err(Refusal::new("sourcing", reason));
        let mut suppliers = Vec::new();
        let mut shares = Vec::new();
        match sourcing {
            None if port.peer_count() == 1 => return Ok(Self::Only(Peer::FIRST)),
            None => {
                return refuse(&format!(
                    "it has {} suppliers, so give their shares, like {{ a = 0.7, b = 0.3 }}, or \
                     list them in order of fallback; to pair off two groups, put \
                     `pairing = \"in-order\"` on their link",
                    port.peer_count()
                ));
            }
            Some(Sourcing::Fallback(names)) => {
                for (index, name) in names.iter().enumerate() {
                    suppliers.extend(port.peers_named(&format!("sourcing.{index}"), name)?);
                }
            }
            Some(Sourcing::Shares(table)) => {
                let total: f64 = table.values().sum();
                if (total - 1.0).abs() > 1e-6 {
                    return refuse("the shares do not add up to 1");
                }
                for (name, share) in table {
                    // The members of a group divide the group's share equally.
                    let members = port.peers_named(&format!("sourcing.{name}"), name)?;
                    let share = share / total / members.len() as f64;
                    for supplier in members {
                        shares.push(SupplierShare { supplier, share, deficit: 0.0 });
                        suppliers.push(supplier);
                    }
                }
            }
        }
        if suppliers.is_empty() {
            return refuse("the list is empty");
        }
        if BTreeSet::from_iter(&suppliers).len() < suppliers.len() {
            return refuse("it names a supplier twice");
        }
        shares.retain(|entry| entry.share > 0.0);
        Ok(if shares.is_empty() { Self::Fallback(suppliers) } else { Self::Shares(shares) })
    }

    /// Returns each supplier with its share, if orders are divided by shares.
    pub(crate) fn shares(&self) -> Vec<(Peer, f64)> {
        let Self::Shares(shares) = self else { return Vec::new() };
        shares.iter().map(|entry| (entry.supplier, entry.share)).collect()
    }

    /// Chooses the supplier for an order that must not be split. With shares, that is the supplier
    /// with the largest deficit, or the first of them if several are equal.
    #[inline]
    pub(crate) fn choose(&mut self, quantity: f64) -> ChosenSupplier {
        match self {
            &mut Self::Only(supplier) => ChosenSupplier { supplier, has_fallback: false },
            Self::Fallback(suppliers) => {
                ChosenSupplier { supplier: suppliers[0], has_fallback: suppliers.len() > 1 }
            }
            Self::Shares(shares) => {
                for entry in shares.iter_mut() {
                    entry.deficit += entry.share * quantity;
                }
                let chosen = shares.iter_mut().rev().max_by(|a, b| a.deficit.total_cmp(&b.deficit));
                let chosen = chosen.expect("some supplier has a share");
                chosen.deficit -= quantity;
                ChosenSupplier { supplier: chosen.supplier, has_fallback: false }
            }
        }
    }

    /// Returns the supplier to ask for what `refused_by` has refused, if there is one.
    pub(crate) fn fallback_for(&self, refused_by: Peer) -> Option<ChosenSupplier> {
        let Self::Fallback(suppliers) = self else { return None };
        let next = suppliers.iter().position(|supplier| *supplier == refused_by)? + 1;
        let supplier = *suppliers.get(next)?;
        Some(ChosenSupplier { supplier, has_fallback: next + 1 < suppliers.len() })
    }
}
