//! The parts of an experiment that speak of measures: `[measure]`, `stop` and `precision`.

use hermis_descriptor::is_name;
use hermis_topology::Duration;

use crate::document::Node;
use crate::expression::Parser;
use crate::federates::Group;
use crate::{Error, Expression};

/// Ends a replication early.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stop {
    /// A condition on the measures so far.
    pub when: Expression,
    /// It is tested at the multiples of this that lie after the warm-up.
    pub every: Duration,
}

/// Asks for replications until an interval is narrow enough.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Precision {
    /// The measure, as it is written.
    pub name: String,
    /// The same, checked.
    pub of: Expression,
    /// The widest that half of its interval may be.
    pub half_width: f64,
    /// Whether that is a share of its mean.
    pub is_relative: bool,
}

/// What a composite asks of its measures.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Frame {
    /// The measures of the whole composite, as they are written.
    pub measures: Vec<(String, Expression)>,
    /// What ends a replication early.
    pub stop: Option<Stop>,
    /// All of these must be met.
    pub precision: Vec<Precision>,
}

impl Frame {
    pub(crate) fn read(root: &Node, groups: &[Group]) -> Result<Self, Error> {
        let (named, experiment) = (root.get("measure"), root.get("experiment"));
        let read = |node: &Node| {
            Parser::read(&node.as_written(), groups, named).map_err(|e| e.at(&node.place))
        };
        let mut entries =
            Vec::from_iter(named.map(Node::entries).transpose()?.into_iter().flatten());
        entries.sort_by_key(|(_, entry)| {
            (entry.key.source.name != root.place.source.name, entry.key.span.start)
        });
        let mut measures = Vec::new();
        for (name, entry) in entries {
            if !is_name(name) || !name.starts_with(char::is_alphabetic) {
                let help = "begin it with a letter, and go on with letters, digits, `-` and `_`";
                return Err(entry.key.error(format!("`{name}` cannot be a measure's name"), help));
            } else if name == Expression::STOP_TIME {
                return Err(entry
                    .key
                    .error(format!("`{name}` is a measure already"), "rename this one"));
            }
            measures.push((name.clone(), read(&entry.node)?));
        }

        let stop = experiment.and_then(|table| table.get("stop")).map(|table| {
            table.only("`stop`", "key", &["when", "every"])?;
            let when = table.require("`stop`", "when", "\"shop.lost > 100\"")?;
            let every = table.require("`stop`", "every", "\"1d\"")?;
            match (read(when)?, every.duration()?) {
                (_, Duration::ZERO) => Err(every.expected("a time above zero", "\"1d\"")),
                (when, every) if when.is_condition() => Ok(Stop { when, every }),
                _ => Err(when.expected("a condition", "\"shop.lost > 100\"")),
            }
        });

        let precision =
            experiment.and_then(|table| table.get("precision")).map_or(&[][..], Node::items);
        let precision = precision.iter().map(|table| {
            table.only("`precision`", "key", &["of", "within"])?;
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
