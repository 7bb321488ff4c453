//! Matches the entity classes of two linked ports, and then checks and converts each entity that
//! passes between them.

use hermis_descriptor::{Descriptor, Field, PayloadCheck, Port, Shape, fields_agree};
use hermis_topology::{ConvertedEntity, EntityConverter};

use crate::Error;
use crate::adapters::Adapter;
use crate::error::list;

/// A port with its model, and the name by which the user knows it.
#[derive(Clone, Copy)]
pub struct NamedPort<'a> {
    /// The name for messages, such as `shop.supplier`.
    pub name: &'a str,
    /// The model that has the port.
    pub model: &'a Descriptor,
    /// The port's declaration.
    pub port: &'a Port,
}

/// A class that the sender gives.
struct GivenClass {
    name: String,
    fields: Vec<Field>,
    /// `None` means that the receiver has no need for the class, so its entities are dropped.
    conversion: Option<Conversion>,
}

impl GivenClass {
    /// Checks some fields at the front of a payload, and returns the rest.
    #[inline(always)]
    fn skip_fields<'a>(&self, fields: &[Field], mut payload: &'a [u8]) -> Result<&'a [u8], String> {
        for field in fields {
            payload = field.shape.rest(payload).map_err(|error| {
                format!("an entity of class `{}` whose field `{}` {error}", self.name, field.name)
            })?;
        }
        Ok(payload)
    }
}

/// How a class that the sender gives becomes a class that the receiver needs.
#[derive(Clone, Copy)]
enum Conversion {
    /// The entity becomes the receiver's `class` by keeping only its first `fields` fields.
    Truncate { class: u32, fields: usize },
    /// The entity is converted by the adapter with this index.
    Adapt(usize),
}

/// A class whose entities pass unchanged, once a prepared check has recognised them.
struct UnchangedClass {
    check: PayloadCheck,
    /// The receiver's index of the class.
    class: u32,
}

impl UnchangedClass {
    fn of(given: &GivenClass) -> Option<Self> {
        match given.conversion? {
            Conversion::Truncate { class, fields } if fields == given.fields.len() => {
                Some(Self { check: PayloadCheck::new(&given.fields)?, class })
            }
            _ => None,
        }
    }
}

/// Converts the entities that travel in one direction of a link.
pub(crate) struct ClassConverter {
    /// The name of the sender's port.
    port: String,
    /// Indexed by the sender's class. A class that the port does not give has `None`.
    given_classes: Vec<Option<GivenClass>>,
    /// Indexed by the sender's class too.
    unchanged_classes: Vec<Option<UnchangedClass>>,
    adapters: Vec<Adapter>,
}

/// Checks that two ports can be linked without an adapter.
///
/// # Errors
///
/// Fails if one port needs a class that the other does not give, or if no entity could pass between
/// them.
pub fn check_link(a: NamedPort<'_>, b: NamedPort<'_>) -> Result<(), Error> {
    let directions =
        [ClassConverter::new(b, a, Vec::new())?, ClassConverter::new(a, b, Vec::new())?];
    let message = || format!("no entity could pass between `{}` and `{}`", a.name, b.name);
    let idle = || Error::new(message(), "link a port that gives to one that needs");
    directions.iter().any(ClassConverter::carries).then_some(()).ok_or_else(idle)
}

/// Describes a class with its fields and ancestors, as it would be declared.
fn describe_class(model: &Descriptor, class: u32) -> String {
    let classes = model
        .lineage(class)
        .map(|(_, class)| format!("{} {}", class.name, Shape::Group(class.fields.clone())));
    classes.collect::<Vec<_>>().join(" extending ")
}

impl ClassConverter {
    /// Fails unless the sender gives every class that the receiver needs, a descendant of it, or a
    /// class that is adapted to it.
    pub(crate) fn new(
        sender: NamedPort<'_>,
        receiver: NamedPort<'_>,
        adapters: Vec<Adapter>,
    ) -> Result<Self, Error> {
        let mut given_classes: Vec<_> = sender.model.classes.iter().map(|_| None).collect();
        let mut met_needs = Vec::new();
        for &given in &sender.port.gives {
            let mut conversion = None;
            for (ancestor, class) in sender.model.lineage(given) {
                if let Some(index) = adapters.iter().position(|adapter| adapter.from == ancestor) {
                    conversion = conversion.or(Some(Conversion::Adapt(index)));
                    met_needs.push(adapters[index].to);
                    break;
                }
                let same_name =
                    |need: &&u32| receiver.model.classes[**need as usize].name == class.name;
                let Some(&need) = receiver.port.needs.iter().find(same_name) else { continue };
                Self::check_same_class(sender, ancestor, receiver, need)?;
                conversion = conversion.or(Some(Conversion::Truncate {
                    class: need,
                    fields: receiver.model.fields(need).len(),
                }));
                met_needs.push(need);
            }
            let name = sender.model.classes[given as usize].name.clone();
            let fields = sender.model.fields(given).into_iter().cloned().collect();
            given_classes[given as usize] = Some(GivenClass { name, fields, conversion });
        }
        if let Some(&unmet) = receiver.port.needs.iter().find(|need| !met_needs.contains(need)) {
            let given: Vec<_> = given_classes.iter().flatten().map(|given| &*given.name).collect();
            let from = sender.name;
            let to = receiver.name;
            let class = &receiver.model.classes[unmet as usize].name;
            return Err(Error::new(
                format!("`{to}` needs the entity class `{class}`, which `{from}` does not give"),
                format!(
                    "`{from}` gives {}; link `{to}` to a port that gives `{class}`, or add an adapter",
                    list(&given)
                ),
            ));
        }
        let unchanged_classes =
            given_classes.iter().map(|given| UnchangedClass::of(given.as_ref()?)).collect();
        Ok(Self { port: sender.port.name.clone(), given_classes, unchanged_classes, adapters })
    }

    /// Checks that two classes of the same name also agree in their fields and ancestors.
    fn check_same_class(
        sender: NamedPort<'_>,
        given: u32,
        receiver: NamedPort<'_>,
        needed: u32,
    ) -> Result<(), Error> {
        let sent = Vec::from_iter(sender.model.lineage(given).map(|(_, class)| class));
        let received = Vec::from_iter(receiver.model.lineage(needed).map(|(_, class)| class));
        let mut pairs = sent.iter().zip(&received);
        let agree = pairs.all(|(a, b)| a.name == b.name && fields_agree(&a.fields, &b.fields));
        if agree && sent.len() == received.len() {
            return Ok(());
        }
        let [first, second] = [(sender, given), (receiver, needed)].map(|(port, class)| {
            format!("`{}` has {}", port.name, describe_class(port.model, class))
        });
        Err(Error::new(
            format!(
                "`{}` and `{}` differ on the entity class `{}`",
                sender.name, receiver.name, sent[0].name
            ),
            format!("{first}, but {second}; an adapter on the link can bridge them"),
        ))
    }

    /// The classes that the sender gives and the receiver has no need for.
    pub(crate) fn dropped(&self) -> impl Iterator<Item = &str> {
        self.given_classes
            .iter()
            .flatten()
            .filter(|given| given.conversion.is_none())
            .map(|given| &*given.name)
    }

    /// Whether entities of any class travel in this direction.
    pub(crate) fn carries(&self) -> bool {
        self.given_classes.iter().flatten().any(|given| given.conversion.is_some())
    }
}

impl EntityConverter for ClassConverter {
    fn pass_unchanged(&self, class: u32, memory: &[u8], length: usize) -> Option<u32> {
        let unchanged = self.unchanged_classes.get(class as usize)?.as_ref()?;
        unchanged.check.recognises(memory, length).then_some(unchanged.class)
    }

    fn convert<'a>(
        &self,
        class: u32,
        payload: &'a [u8],
    ) -> Result<Option<ConvertedEntity<'a>>, String> {
        let Some(Some(given)) = self.given_classes.get(class as usize) else {
            return Err(format!(
                "an entity of a class that its port `{}` does not give",
                self.port
            ));
        };
        let (kept, dropped) = given.fields.split_at(match given.conversion {
            Some(Conversion::Truncate { fields, .. }) => fields,
            _ => given.fields.len(),
        });
        let rest = given.skip_fields(kept, payload)?;
        let kept = payload.len() - rest.len();
        if !given.skip_fields(dropped, rest)?.is_empty() {
            return Err(format!(
                "an entity of class `{}` with bytes after its last field",
                given.name
            ));
        }
        Ok(match given.conversion {
            None => None,
            Some(Conversion::Truncate { class, .. }) => Some((class, payload[..kept].into())),
            Some(Conversion::Adapt(index)) => {
                Some((self.adapters[index].to, self.adapters[index].apply(payload)?.into()))
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use hermis_descriptor::Class;

    use super::*;

    /// A model with the classes `order { size }`, its subclass `rush { fee }`, that class's
    /// subclass `vip { who }`, and `note {}`.
    fn model() -> Descriptor {
        let class = |name: &str, parent, fields: &[&str]| Class {
            name: name.into(),
            doc: String::new(),
            parent,
            fields: fields.iter().map(|name| Field::new(name, Shape::Unsigned)).collect(),
        };
        let classes = vec![
            class("order", None, &["size"]),
            class("rush", Some(0), &["fee"]),
            class("vip", Some(1), &["who"]),
            class("note", None, &[]),
        ];
        Descriptor { classes, ..Descriptor::default() }
    }

    fn link(gives: &[u32], needs: &[u32], receiver: &Descriptor) -> Result<ClassConverter, Error> {
        let port = Port { gives: gives.into(), needs: needs.into(), ..Port::default() };
        let side = |name, model| NamedPort { name, model, port: &port };
        ClassConverter::new(side("a.out", &model()), side("b.in", receiver), Vec::new())
    }

    #[test]
    fn an_entity_is_cut_to_the_nearest_class_needed() {
        let converter = link(&[0, 2, 3], &[0, 1], &model()).unwrap();
        assert_eq!(converter.convert(2, &[7, 8, 9]), Ok(Some((1, vec![7, 8].into()))));
        assert_eq!(converter.convert(0, &[7]), Ok(Some((0, vec![7].into()))));
        assert_eq!(converter.convert(3, &[]), Ok(None));
        assert!(converter.carries() && !link(&[0], &[], &model()).unwrap().carries());
    }

    #[test]
    fn the_whole_payload_is_checked() {
        let converter = link(&[2], &[0], &model()).unwrap();
        assert!(converter.convert(2, &[7, 8]).unwrap_err().contains("`who` is cut short"));
        assert!(converter.convert(2, &[7, 8, 9, 10]).unwrap_err().contains("after its last field"));
        assert!(converter.convert(0, &[7]).unwrap_err().contains("does not give"));
    }

    #[test]
    fn classes_must_match_in_name_shape_and_ancestry() {
        let problem =
            |gives, needs, receiver| link(gives, needs, receiver).err().unwrap().to_string();
        let same = model();
        let mut reshaped = model();
        let mut orphaned = model();
        reshaped.classes[0].fields[0].shape = Shape::Number;
        orphaned.classes[1].parent = None;
        assert!(problem(&[0], &[1], &same).contains("needs the entity class `rush`"));
        assert!(problem(&[1], &[1], &reshaped).contains("differ on the entity class `rush`"));
        assert!(problem(&[1], &[1], &orphaned).contains("differ on the entity class `rush`"));
    }
}
