//! Turns one vendor's entity class into another's, as a link declares in `adapt`.

use std::collections::HashMap;

use hermis_descriptor::{Field, Shape};

use crate::Error;
use crate::conversion::NamedPort;
use crate::document::{DocumentNode, Value};
use crate::parameters::Encoder;

/// A scaled value this close to a whole number counts as that number, because floating-point
/// products such as 0.7 × 10 are not always exact.
const ROUNDING_TOLERANCE: f64 = 1e-9;

/// Where one field of the receiver's class comes from. Each index is into the sender's fields.
enum Rule {
    Constant(Vec<u8>),
    Copy(usize),
    /// Copies a required field into an optional one.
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

/// Builds an entity of the receiver's class from an entity of the sender's class.
pub(crate) struct Adapter {
    /// The sender's class.
    pub(crate) from: u32,
    /// The receiver's class.
    pub(crate) to: u32,
    sources: Vec<Field>,
    targets: Vec<TargetField>,
}

/// A field of the receiver's class, with the rule that fills it.
struct TargetField {
    field: Field,
    rule: Rule,
}

fn is_numeric(shape: &Shape) -> bool {
    matches!(shape, Shape::Number | Shape::Unsigned | Shape::Signed | Shape::Duration)
}

/// Finds the class that a key of an adapter names, among the `classes` of a port. `verb` is "give"
/// or "need", for the error message.
fn find_class(
    table: &DocumentNode,
    key: &str,
    port: NamedPort<'_>,
    verb: &str,
    classes: &[u32],
) -> Result<u32, Error> {
    let node = table.require("an adapter", key, "\"CLASS\"")?;
    let wanted = node.text()?;
    let name = |class: &u32| &*port.model.classes[*class as usize].name;
    classes.iter().copied().find(|class| name(class) == wanted).ok_or_else(|| {
        let message = format!("`{}` does not {verb} the entity class `{wanted}`", port.name);
        Error::unknown(message, wanted, &format!("those it does {verb}"), classes.iter().map(name))
            .at(&node.location)
    })
}

impl Rule {
    /// The rule that copies a field or converts it without scaling, if the shapes allow that.
    fn direct(from: usize, source: &Field, target: &Field) -> Option<Self> {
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
    fn read(node: &DocumentNode, sources: &[Field], target: &Field) -> Result<Self, Error> {
        let owner = format!("the rule for `{}`", target.name);
        let keys: &[&str] = match ["value", "lookup"].map(|key| node.get(key).is_some()) {
            [true, _] => &["value"],
            [_, true] => &["from", "lookup", "otherwise"],
            _ => &["from", "scale", "round", "lookup", "value"],
        };
        let mut field_name = node;
        if node.text().is_err() {
            node.allow_only(&owner, "key", keys)?;
            if let Some(value) = node.get("value") {
                return Ok(Self::Constant(Encoder::encode_value(target, value)?));
            }
            field_name = node.require(&owner, "from", "\"FIELD\"")?;
        }
        let name = field_name.text()?;
        let Some(from) = sources.iter().position(|source| source.name == name) else {
            let message = format!("the sender's class has no field `{name}`");
            let known = sources.iter();
            return Err(Error::unknown(message, name, "its fields", known.map(|f| &*f.name))
                .at(&field_name.location));
        };
        let source = &sources[from];
        if let Some(table) = node.get("lookup") {
            let codes = table.entries()?.iter().map(|(code, entry)| {
                let code = DocumentNode {
                    value: Value::Unquoted(code.clone()),
                    location: entry.key_location.clone(),
                };
                Ok((
                    Encoder::encode_value(source, &code)?,
                    Encoder::encode_value(target, &entry.node)?,
                ))
            });
            let otherwise = node
                .get("otherwise")
                .map(|node| Encoder::encode_value(target, node))
                .transpose()?;
            return Ok(Self::Lookup {
                from,
                codes: codes.collect::<Result<_, Error>>()?,
                otherwise,
            });
        }
        let rule = if node.get("scale").or(node.get("round")).is_some() {
            let factor = node.read_or("scale", 1.0, DocumentNode::number)?;
            let round = node.get("round").map(read_rounding).transpose()?;
            (is_numeric(&source.shape) && is_numeric(&target.shape)).then_some(Self::Scale {
                from,
                factor,
                round,
            })
        } else {
            Self::direct(from, source, target)
        };
        rule.ok_or_else(|| {
            let help = "use `lookup`, or between a duration in microseconds and a number, `scale`";
            node.location.error(format!("`{source}` cannot become `{target}`"), help)
        })
    }
}

fn read_rounding(node: &DocumentNode) -> Result<fn(f64) -> f64, Error> {
    match node.text()? {
        "up" => Ok(f64::ceil),
        "down" => Ok(f64::floor),
        "nearest" => Ok(f64::round),
        _ => Err(node.expected("a way to round", "\"up\", \"down\" or \"nearest\"")),
    }
}

/// Decodes the value of a numeric field that has been checked.
fn decode_number(shape: &Shape, bytes: &[u8]) -> Option<f64> {
    match shape {
        Shape::Number => postcard::from_bytes(bytes).ok(),
        Shape::Signed => postcard::from_bytes(bytes).ok().map(|value: i64| value as f64),
        _ => postcard::from_bytes(bytes).ok().map(|value: u64| value as f64),
    }
}

/// Encodes a value as a numeric field, if the field can hold it.
fn encode_number(shape: &Shape, value: f64, round: Option<fn(f64) -> f64>) -> Option<Vec<u8>> {
    let near_whole = Some(value.round())
        .filter(|whole| (whole - value).abs() <= ROUNDING_TOLERANCE * whole.abs().max(1.0));
    let rounded = round.map(|round| near_whole.unwrap_or(round(value)));
    let whole = rounded.or(near_whole).or((*shape == Shape::Duration).then(|| value.round()));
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
        node: &DocumentNode,
        sender: NamedPort<'_>,
        receiver: NamedPort<'_>,
    ) -> Result<Vec<Self>, Error> {
        let tables = match &node.value {
            Value::List(tables) => &tables[..],
            _ => std::slice::from_ref(node),
        };
        let mut adapters: Vec<Self> = Vec::new();
        for table in tables {
            let adapter = Self::read(table, sender, receiver)?;
            if adapters.iter().any(|earlier| earlier.from == adapter.from) {
                return Err(table
                    .location
                    .error("this class has an adapter already", "remove one"));
            }
            adapters.push(adapter);
        }
        Ok(adapters)
    }

    fn read(
        table: &DocumentNode,
        sender: NamedPort<'_>,
        receiver: NamedPort<'_>,
    ) -> Result<Self, Error> {
        table.allow_only("an adapter", "key", &["from", "to", "fields"])?;
        let lineages = sender.port.gives.iter().flat_map(|given| sender.model.lineage(*given));
        let given = std::collections::BTreeSet::from_iter(lineages.map(|(class, _)| class));
        let from = find_class(table, "from", sender, "give", &Vec::from_iter(given))?;
        let to = find_class(table, "to", receiver, "need", &receiver.port.needs)?;
        let sources: Vec<_> = sender.model.fields(from).into_iter().cloned().collect();
        let targets = receiver.model.fields(to);

        let empty = DocumentNode::empty_table(&table.location);
        let rules = table.get("fields").unwrap_or(&empty);
        let owner = format!("the class `{}`", receiver.model.classes[to as usize].name);
        rules.allow_only(
            &owner,
            "field",
            &Vec::from_iter(targets.iter().map(|field| &*field.name)),
        )?;
        let targets = targets.into_iter().map(|target| {
            let same_name = sources.iter().position(|source| source.name == target.name);
            let rule = match (rules.get(&target.name), same_name) {
                (Some(node), _) => Some(Rule::read(node, &sources, target)?),
                (None, Some(from)) => Rule::direct(from, &sources[from], target),
                (None, None) => Encoder::encode_default(target)?.map(Rule::Constant),
            };
            let rule = rule.ok_or_else(|| {
                let help =
                    format!("add `fields.{} = \"FIELD\"`, or `= {{ value = ... }}`", target.name);
                table.location.error(format!("nothing gives {owner} its field `{target}`"), help)
            })?;
            Ok(TargetField { field: target.clone(), rule })
        });
        Ok(Self { from, to, targets: targets.collect::<Result<_, Error>>()?, sources })
    }

    /// Builds the receiver's payload from a checked payload of the sender's class or of a
    /// descendant.
    pub(crate) fn apply(&self, mut payload: &[u8]) -> Result<Vec<u8>, String> {
        let values = self.sources.iter().map(|source| {
            let start = payload;
            payload = source.shape.rest(payload).expect("the payload has been checked");
            &start[..start.len() - payload.len()]
        });
        let values: Vec<_> = values.collect();
        let mut out = Vec::new();
        let refuse = |from: usize, problem: String| {
            let Field { name, shape, .. } = &self.sources[from];
            format!("`{name}` = {}, which {problem}", shape.show(values[from]))
        };
        for TargetField { field: target, rule } in &self.targets {
            match rule {
                Rule::Constant(bytes) => out.extend_from_slice(bytes),
                Rule::Copy(from) => out.extend_from_slice(values[*from]),
                Rule::Wrap(from) => out.extend([1].iter().chain(values[*from]).copied()),
                Rule::Scale { from, factor, round } => {
                    let value = decode_number(&self.sources[*from].shape, values[*from]);
                    let bytes = value
                        .and_then(|value| encode_number(&target.shape, value * factor, *round));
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
