//! The experimental frame, which is what an experiment asks of measures: `[measure]`, `stop` and
//! `precision`.

use hermis_descriptor::is_name;
use hermis_topology::Duration;

use crate::document::DocumentNode;
use crate::expression::Parser;
use crate::federates::FederateGroup;
use crate::{Error, Expression};

/// Ends a replication early.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stop {
    /// A condition on the measures so far.
    pub when: Expression,
    /// The condition is tested at each multiple of this interval that lies after the warm-up.
    pub every: Duration,
}

/// Asks for replications until a confidence interval is narrow enough.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Precision {
    /// The measure, as it is written.
    pub name: String,
    /// The measure as a checked expression.
    pub of: Expression,
    /// The largest acceptable half-width of the confidence interval.
    pub half_width: f64,
    /// Whether `half_width` is a fraction of the mean.
    pub is_relative: bool,
}

/// What a composite asks of its measures.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ExperimentalFrame {
    /// The measures of the whole composite with their names, in the order in which they are
    /// written.
    pub measures: Vec<(String, Expression)>,
    /// The condition that ends a replication early, if any.
    pub stop: Option<Stop>,
    /// The precisions to reach, all of which must be met.
    pub precision: Vec<Precision>,
}

impl ExperimentalFrame {
    pub(crate) fn read(root: &DocumentNode, groups: &[FederateGroup]) -> Result<Self, Error> {
        let measure_table = root.get("measure");
        let experiment = root.get("experiment");
        let read = |node: &DocumentNode| {
            Parser::read(&node.as_written(), groups, measure_table)
                .map_err(|e| e.at(&node.location))
        };
        let mut entries = Vec::from_iter(
            measure_table.map(DocumentNode::entries).transpose()?.into_iter().flatten(),
        );
        entries.sort_by_key(|(_, entry)| {
            (
                entry.key_location.source.name != root.location.source.name,
                entry.key_location.span.start,
            )
        });
        let mut measures = Vec::new();
        for (name, entry) in entries {
            if !is_name(name) || !name.starts_with(char::is_alphabetic) {
                let help = "begin it with a letter, and go on with letters, digits, `-` and `_`";
                return Err(entry
                    .key_location
                    .error(format!("`{name}` cannot be a measure's name"), help));
            } else if name == Expression::STOP_TIME {
                return Err(entry
                    .key_location
                    .error(format!("`{name}` is a measure already"), "rename this one"));
            }
            measures.push((name.clone(), read(&entry.node)?));
        }

        let stop = experiment.and_then(|table| table.get("stop")).map(|table| {
            table.allow_only("`stop`", "key", &["when", "every"])?;
            let when = table.require("`stop`", "when", "\"shop.lost > 100\"")?;
            let every = table.require("`stop`", "every", "\"1d\"")?;
            match (read(when)?, every.duration()?) {
                (_, Duration::ZERO) => Err(every.expected("a time above zero", "\"1d\"")),
                (when, every) if when.is_condition() => Ok(Stop { when, every }),
                _ => Err(when.expected("a condition", "\"shop.lost > 100\"")),
            }
        });

        let precision = experiment
            .and_then(|table| table.get("precision"))
            .map_or(&[][..], DocumentNode::items);
        let precision = precision.iter().map(|table| {
            table.allow_only("`precision`", "key", &["of", "within"])?;
            let of = table.require("`precision`", "of", "\"shop.cost\"")?;
            let within = table.require("`precision`", "within", "\"1%\"")?;
            let percent = within.text().ok().and_then(|text| text.strip_suffix('%'));
            let half_width = match percent {
                Some(percent) => percent.trim().parse().ok().map(|percent: f64| percent / 100.0),
                None => within.number().ok(),
            };
            let half_width = half_width.filter(|width| *width > 0.0 && width.is_finite());
            let half_width =
                half_width.ok_or_else(|| within.expected("a width above zero", "0.5 or \"1%\""))?;
            Ok(Precision {
                name: of.as_written(),
                of: read(of)?,
                half_width,
                is_relative: percent.is_some(),
            })
        });
        Ok(Self {
            measures,
            stop: stop.transpose()?,
            precision: precision.collect::<Result<_, Error>>()?,
        })
    }
}
