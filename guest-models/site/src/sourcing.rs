//! Which of several suppliers gets an order.

use std::collections::BTreeMap;

use hermis_sdk::entities::{Order, Shipment};
use hermis_sdk::prelude::*;

#[value]
#[derive(Clone)]
pub enum Sourcing {
    #[bare]
    Shares(#[param(min = 0)] BTreeMap<String, f64>),
    #[bare]
    Fallback(Vec<String>),
}

pub(crate) struct Source {
    pub(crate) peer: Peer,
    pub(crate) share: f64,
    /// How far it is behind its share, in units.
    pub(crate) behind: f64,
}

pub(crate) enum Suppliers {
    Shares(Vec<Source>),
    /// Each gets what those before it have refused.
    Chain(Vec<Peer>),
}

impl Suppliers {
    pub(crate) fn new(
        port: &Port<Shipment, Order>,
        sourcing: Option<&Sourcing>,
    ) -> Result<Self, Refusal> {
        let refuse = |reason: &str| Err(Refusal::new("sourcing", reason));
        let (mut chain, mut sources) = (Vec::new(), Vec::new());
        match sourcing {
            None if port.peer_count() == 1 => chain.push(Peer::FIRST),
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
                    chain.extend(port.peers_named(&format!("sourcing.{index}"), name)?);
                }
            }
            Some(Sourcing::Shares(shares)) => {
                let total: f64 = shares.values().sum();
                if (total - 1.0).abs() > 1e-6 {
                    return refuse("the shares do not add up to 1");
                }
                for (name, share) in shares {
                    let peers = port.peers_named(&format!("sourcing.{name}"), name)?;
                    let share = share / total / peers.len() as f64;
                    sources.extend(peers.iter().map(|&peer| Source { peer, share, behind: 0.0 }));
                    chain.extend(peers);
                }
            }
        }
        if chain.is_empty() {
            return refuse("the list is empty");
        } else if std::collections::BTreeSet::from_iter(&chain).len() < chain.len() {
            return refuse("it names a supplier twice");
        }
        sources.retain(|source| source.share > 0.0);
        Ok(if sources.is_empty() { Self::Chain(chain) } else { Self::Shares(sources) })
    }

    /// Who is to get an order that must not be split, and whether another stands behind it.
    #[inline]
    pub(crate) fn pick(&mut self, quantity: f64) -> (Peer, bool) {
        let sources = match self {
            Self::Chain(chain) => return (chain[0], chain.len() > 1),
            Self::Shares(sources) => sources,
        };
        sources.iter_mut().for_each(|source| source.behind += source.share * quantity);
        let furthest = sources.iter_mut().rev().max_by(|a, b| a.behind.total_cmp(&b.behind));
        let furthest = furthest.expect("some supplier has a share");
        furthest.behind -= quantity;
        (furthest.peer, false)
    }

    /// Who is to get what a supplier has refused, and whether another stands behind it.
    pub(crate) fn after(&self, refuser: Peer) -> Option<(Peer, bool)> {
        let Self::Chain(chain) = self else { return None };
        let next = chain.iter().position(|peer| *peer == refuser)? + 1;
        Some((*chain.get(next)?, next + 1 < chain.len()))
    }
}
