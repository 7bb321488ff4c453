//! When and how much to order.

use hermis_sdk::prelude::*;

#[value]
pub(crate) enum Policy {
    BaseStock {
        level: f64,
    },
    MinMax {
        min: f64,
        max: f64,
    },
    ReorderQuantity {
        point: f64,
        #[param(above = 0)]
        quantity: f64,
    },
}

impl Policy {
    pub(crate) fn validate(&self) -> Result<(), Refusal> {
        match *self {
            Self::MinMax { min, max } if max < min => {
                Err(Refusal::new("policy.max", "it must be at least `min`"))
            }
            _ => Ok(()),
        }
    }

    /// The inventory position to order up to, which may be the present one.
    pub(crate) fn target(&self, position: f64) -> f64 {
        match *self {
            Self::BaseStock { level } if position < level => level,
            Self::MinMax { min, max } if position <= min + crate::DUST => max,
            Self::ReorderQuantity { point, quantity } if position <= point + crate::DUST => {
                let batches = ((point + crate::DUST - position) / quantity).floor() + 1.0;
                position + batches * quantity
            }
            _ => position,
        }
    }
}

#[value]
pub(crate) enum Review {
    Continuous,
    #[bare]
    Periodic(#[param(above = 0)] Duration),
}
