//! Turns one vendor's entity class into another's, as a link declares in `adapt`.

use std::collections::HashMap;

use hermis_descriptor::{Field, Shape};

use crate::Error;
use crate::document::{Node, Value};
use crate::entities::Side;
use crate::parameters::Encoder;

/// A scaled value this close to a whole number is that number: 0.7 × 10 is not quite 7.
const DUST: f64 = 1e-9;

/// Where one field of the receiver's class comes from. An index is of the sender's fields.
enum Rule {
    Constant(Vec<u8>),
    Copy(usize),
    /// Into an optional field, from one that is not.
    Wrap(usize),
    Scale {
        from: usize,
        factor: f64,
        round: Option<fn(f64) -> f64>,
    },
    Lookup {
        from: usize,
        codes: HashMap<Vec<u8>, Vec<u8>>,
        otherwise: Option<Vec<u8>>,
    },
}

pub(crate) struct Adapter {
    /// The sender's class and the receiver's.
    pub(crate) from: u32,
    pub(crate) to: u32,
    sources: Vec<Field>,
    targets: Vec<(Field, Rule)>,
}

fn is_numeric(shape: &Shape) -> bool {
    matches!(shape, Shape::Number | Shape::Unsigned | Shape::Signed | Shape::Duration)
}

/// Which of some classes of a side a key names.
fn class(
    table: &Node,
    key: &str,
    side: Side<'_>,
    verb: &str,
    classes: &[u32],
) -> Result<u32, Error> {
    let node = table.require("an adapter", key, "\"CLASS\"")?;
    let (wanted, name) = (node.text()?, |class: &u32| &*side.model.classes[*class as usize].name);
    classes.iter().copied().find(|class| name(class) == wanted).ok_or_else(|| {
        let message = format!("`{}` does not {verb} the entity class `{wanted}`", side.name);
        Error::unknown(message, wanted, &format!("those it does {verb}"), classes.iter().map(name))
            .at(&node.place)
    })
}

impl Rule {
    /// Copies or converts a field as it is, if the shapes allow.
    fn plain(from: usize, source: &Field, target: &Field) -> Option<Self> {
        if source.shape.agrees_with(&target.shape) {
            return Some(Self::Copy(from));
        }
        if matches!(&target.shape, Shape::Optional(inner) if source.shape.agrees_with(inner)) {
            return Some(Self::Wrap(from));
        }
        let numeric =
            [source, target].iter().all(|f| is_numeric(&f.shape) && f.shape != Shape::Duration);
        numeric.then_some(Self::Scale { from, factor: 1.0, round: None })
    }

    /// Reads `"field"`, `{ value }`, `{ from, scale, round }` or `{ from, lookup, otherwise }`.
    fn read(node: &Node, sources: &[Field], target: &Field) -> Result<Self, Error> {
        let owner = format!("the rule for `{}`", target.name);
        let keys: &[&str] = match ["value", "lookup"].map(|key| node.get(key).is_some()) {
            [true, _] => &["value"],
            [_, true] => &["from", "lookup", "otherwise"],
            _ => &["from", "scale", "round", "lookup", "value"],
        };
        let mut named = node;
        if node.text().is_err() {
            node.only(&owner, "key", keys)?;
            if let Some(value) = node.get("value") {
                return Ok(Self::Constant(Encoder::one(target, value)?));
            }
            named = node.require(&owner, "from", "\"FIELD\"")?;
        }
        let name = named.text()?;
        let Some(from) = sources.iter().position(|source| source.name == name) else {
            let (message, known) =
                (format!("the sender's class has no field `{name}`"), sources.iter());
            return Err(Error::unknown(message, name, "its fields", known.map(|f| &*f.name))
                .at(&named.place));
        };
        let source = &sources[from];
        if let Some(table) = node.get("lookup") {
            let codes = table.entries()?.iter().map(|(code, entry)| {
                let code = Node { value: Value::Cell(code.clone()), place: entry.key.clone() };
                Ok((Encoder::one(source, &code)?, Encoder::one(target, &entry.node)?))
            });
            let otherwise =
                node.get("otherwise").map(|node| Encoder::one(target, node)).transpose()?;
            return Ok(Self::Lookup {
                from,
                codes: codes.collect::<Result<_, Error>>()?,
                otherwise,
            });
        }
        let rule = if node.get("scale").or(node.get("round")).is_some() {
            let factor = node.or("scale", 1.0, Node::number)?;
            let round = node.get("round").map(rounding).transpose()?;
            (is_numeric(&source.shape) && is_numeric(&target.shape)).then_some(Self::Scale {
                from,
                factor,
                round,
            })
        } else {
            Self::plain(from, source, target)
        };
        rule.ok_or_else(|| {
            let help = "use `lookup`, or between a duration in microseconds and a number, `scale`";
            node.place.error(format!("`{source}` cannot become `{target}`"), help)
        })
    }
}

fn rounding(node: &Node) -> Result<fn(f64) -> f64, Error> {
    match node.text()? {
        "up" => Ok(f64::ceil),
        "down" => Ok(f64::floor),
        "nearest" => Ok(f64::round),
        _ => Err(node.expected("a way to round", "\"up\", \"down\" or \"nearest\"")),
    }
}

/// A checked numeric field's value.
fn number(shape: &Shape, bytes: &[u8]) -> Option<f64> {
    match shape {
        Shape::Number => postcard::from_bytes(bytes).ok(),
        Shape::Signed => postcard::from_bytes(bytes).ok().map(|value: i64| value as f64),
        _ => postcard::from_bytes(bytes).ok().map(|value: u64| value as f64),
    }
}

/// The value as a numeric field, if it fits.
fn fit(shape: &Shape, value: f64, round: Option<fn(f64) -> f64>) -> Option<Vec<u8>> {
    let nearly =
        Some(value.round()).filter(|whole| (whole - value).abs() <= DUST * whole.abs().max(1.0));
    let rounded = round.map(|round| nearly.unwrap_or(round(value)));
    let whole = rounded.or(nearly).or((*shape == Shape::Duration).then(|| value.round()));
    let whole = whole.filter(|whole| whole.is_finite()).map(|whole| whole as i128);
    match shape {
        Shape::Number => {
            postcard::to_allocvec(&Some(rounded.unwrap_or(value)).filter(|v| v.is_finite())?)
        }
        Shape::Signed => postcard::to_allocvec(&i64::try_from(whole?).ok()?),
        _ => postcard::to_allocvec(&u64::try_from(whole?).ok()?),
    }
    .ok()
}

impl Adapter {
    /// Reads the adapters of one direction of a link.
    pub(crate) fn read_all(
        node: &Node,
        sender: Side<'_>,
        receiver: Side<'_>,
    ) -> Result<Vec<Self>, Error> {
        let tables = match &node.value {
            Value::List(tables) => &tables[..],
            _ => std::slice::from_ref(node),
        };
        let mut adapters: Vec<Self> = Vec::new();
        for table in tables {
            let adapter = Self::read(table, sender, receiver)?;
            if adapters.iter().any(|earlier| earlier.from == adapter.from) {
                return Err(table.place.error("this class has an adapter already", "remove one"));
            }
            adapters.push(adapter);
        }
        Ok(adapters)
    }

    fn read(table: &Node, sender: Side<'_>, receiver: Side<'_>) -> Result<Self, Error> {
        table.only("an adapter", "key", &["from", "to", "fields"])?;
        let lineages = sender.port.gives.iter().flat_map(|gift| sender.model.lineage(*gift));
        let given = std::collections::BTreeSet::from_iter(lineages.map(|(class, _)| class));
        let from = class(table, "from", sender, "give", &Vec::from_iter(given))?;
        let to = class(table, "to", receiver, "need", &receiver.port.needs)?;
        let sources: Vec<_> = sender.model.fields(from).into_iter().cloned().collect();
        let targets = receiver.model.fields(to);

        let none = Node::empty_table(&table.place);
        let rules = table.get("fields").unwrap_or(&none);
        let owner = format!("the class `{}`", receiver.model.classes[to as usize].name);
        rules.only(&owner, "field", &Vec::from_iter(targets.iter().map(|field| &*field.name)))?;
        let targets = targets.into_iter().map(|target| {
            let namesake = sources.iter().position(|source| source.name == target.name);
            let rule = match (rules.get(&target.name), namesake) {
                (Some(node), _) => Some(Rule::read(node, &sources, target)?),
                (None, Some(from)) => Rule::plain(from, &sources[from], target),
                (None, None) => Encoder::unset(target)?.map(Rule::Constant),
            };
            let rule = rule.ok_or_else(|| {
                let help =
                    format!("add `fields.{} = \"FIELD\"`, or `= {{ value = ... }}`", target.name);
                table.place.error(format!("nothing gives {owner} its field `{target}`"), help)
            })?;
            Ok((target.clone(), rule))
        });
        Ok(Self { from, to, targets: targets.collect::<Result<_, Error>>()?, sources })
    }

    /// The receiver's payload, from a checked one of the sender's class or of a descendant.
    pub(crate) fn apply(&self, mut payload: &[u8]) -> Result<Vec<u8>, String> {
        let values = self.sources.iter().map(|source| {
            let start = payload;
            payload = source.shape.rest(payload).expect("the payload has been checked");
            &start[..start.len() - payload.len()]
        });
        let (values, mut out): (Vec<_>, _) = (values.collect(), Vec::new());
        let refuse = |from: usize, problem: String| {
            let Field { name, shape, .. } = &self.sources[from];
            format!("`{name}` = {}, which {problem}", shape.show(values[from]))
        };
        for (target, rule) in &self.targets {
            match rule {
                Rule::Constant(bytes) => out.extend_from_slice(bytes),
                Rule::Copy(from) => out.extend_from_slice(values[*from]),
                Rule::Wrap(from) => out.extend([1].iter().chain(values[*from]).copied()),
                Rule::Scale { from, factor, round } => {
                    let value = number(&self.sources[*from].shape, values[*from]);
                    let bytes = value.and_then(|value| fit(&target.shape, value * factor, *round));
                    let problem = || {
                        format!(
                            "the link's adapter cannot fit into `{target}`; it may need `round`"
                        )
                    };
                    out.extend_from_slice(&bytes.ok_or_else(|| refuse(*from, problem()))?);
                }
                Rule::Lookup { from, codes, otherwise } => {
                    let bytes = codes.get(values[*from]).or(otherwise.as_ref());
                    let problem = || format!("is not in the link's lookup for `{}`", target.name);
                    out.extend_from_slice(bytes.ok_or_else(|| refuse(*from, problem()))?);
                }
            }
        }
        Ok(out)
    }
}
