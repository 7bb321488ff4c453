//! Matches the classes of two linked ports, and then checks and cuts each entity between them.

use hermis_descriptor::{Descriptor, Field, Port, Shape, fields_agree};
use hermis_topology::{ConvertedEntity, EntityConverter};

use crate::Error;
use crate::adapters::Adapter;
use crate::error::list;

/// A port with its model, and its name for the user.
#[derive(Clone, Copy)]
pub(crate) struct Side<'a> {
    pub(crate) name: &'a str,
    pub(crate) model: &'a Descriptor,
    pub(crate) port: &'a Port,
}

/// A class that the sender gives.
struct Gift {
    name: String,
    fields: Vec<Field>,
    becomes: Option<Fitting>,
}

impl Gift {
    /// Checks some fields at the front of a payload, and gives the rest.
    #[inline(always)]
    fn skip<'a>(&self, fields: &[Field], mut payload: &'a [u8]) -> Result<&'a [u8], String> {
        for field in fields {
            payload = field.shape.rest(payload).map_err(|error| {
                format!("an entity of class `{}` whose field `{}` {error}", self.name, field.name)
            })?;
        }
        Ok(payload)
    }
}

/// How a gift becomes a class that the receiver needs.
#[derive(Clone, Copy)]
enum Fitting {
    /// To this class, by keeping this many fields.
    Cut(u32, usize),
    /// By the adapter at this place.
    Adapt(usize),
}

/// One direction of a link.
pub(crate) struct Conveyor {
    port: String,
    /// By the sender's class.
    gifts: Vec<Option<Gift>>,
    adapters: Vec<Adapter>,
}

/// Checks that two ports can be linked as they are. Each comes with its name for the user.
///
/// # Errors
///
/// If one needs a class that the other does not give, or if nothing could pass between them.
pub fn check_link(ends: [(&str, &Descriptor, &Port); 2]) -> Result<(), Error> {
    let [a, b] = ends.map(|(name, model, port)| Side { name, model, port });
    let ways = [Conveyor::new(b, a, Vec::new())?, Conveyor::new(a, b, Vec::new())?];
    let message = || format!("no entity could pass between `{}` and `{}`", a.name, b.name);
    let idle = || Error::new(message(), "link a port that gives to one that needs");
    ways.iter().any(Conveyor::carries).then_some(()).ok_or_else(idle)
}

/// A class with its fields and ancestors, as it would be declared.
fn outline(model: &Descriptor, class: u32) -> String {
    let classes = model
        .lineage(class)
        .map(|(_, class)| format!("{} {}", class.name, Shape::Group(class.fields.clone())));
    classes.collect::<Vec<_>>().join(" extending ")
}

impl Conveyor {
    /// Fails unless the sender gives every class that the receiver needs, a descendant of it, or a
    /// class that is adapted to it.
    pub(crate) fn new(
        sender: Side<'_>,
        receiver: Side<'_>,
        adapters: Vec<Adapter>,
    ) -> Result<Self, Error> {
        let mut gifts: Vec<_> = sender.model.classes.iter().map(|_| None).collect();
        let mut met = Vec::new();
        for &gift in &sender.port.gives {
            let mut becomes = None;
            for (own, class) in sender.model.lineage(gift) {
                if let Some(place) = adapters.iter().position(|adapter| adapter.from == own) {
                    becomes = becomes.or(Some(Fitting::Adapt(place)));
                    met.push(adapters[place].to);
                    break;
                }
                let same_name =
                    |need: &&u32| receiver.model.classes[**need as usize].name == class.name;
                let Some(&need) = receiver.port.needs.iter().find(same_name) else { continue };
                Self::compare((sender, own), (receiver, need))?;
                becomes = becomes.or(Some(Fitting::Cut(need, receiver.model.fields(need).len())));
                met.push(need);
            }
            let name = sender.model.classes[gift as usize].name.clone();
            let fields = sender.model.fields(gift).into_iter().cloned().collect();
            gifts[gift as usize] = Some(Gift { name, fields, becomes });
        }
        if let Some(&unmet) = receiver.port.needs.iter().find(|need| !met.contains(need)) {
            let given: Vec<_> = gifts.iter().flatten().map(|gift| &*gift.name).collect();
            let (from, to) = (sender.name, receiver.name);
            let class = &receiver.model.classes[unmet as usize].name;
            return Err(Error::new(
                format!("`{to}` needs the entity class `{class}`, which `{from}` does not give"),
                format!(
                    "`{from}` gives {}; link `{to}` to a port that gives `{class}`, or add an adapter",
                    list(&given)
                ),
            ));
        }
        Ok(Self { port: sender.port.name.clone(), gifts, adapters })
    }

    fn compare(a: (Side<'_>, u32), b: (Side<'_>, u32)) -> Result<(), Error> {
        let [ours, theirs] = [a, b].map(|(side, class)| Vec::from_iter(side.model.lineage(class)));
        let mut pairs = ours.iter().zip(&theirs).map(|(x, y)| (x.1, y.1));
        let agree = pairs.all(|(x, y)| x.name == y.name && fields_agree(&x.fields, &y.fields));
        if agree && ours.len() == theirs.len() {
            return Ok(());
        }
        let [first, second] = [a, b]
            .map(|(side, class)| format!("`{}` has {}", side.name, outline(side.model, class)));
        Err(Error::new(
            format!(
                "`{}` and `{}` differ on the entity class `{}`",
                a.0.name, b.0.name, ours[0].1.name
            ),
            format!("{first}, but {second}; an adapter on the link can bridge them"),
        ))
    }

    /// The classes that the sender gives and the receiver has no need for.
    pub(crate) fn dropped(&self) -> impl Iterator<Item = &str> {
        self.gifts.iter().flatten().filter(|gift| gift.becomes.is_none()).map(|gift| &*gift.name)
    }

    /// Whether any class goes this way.
    pub(crate) fn carries(&self) -> bool {
        self.gifts.iter().flatten().any(|gift| gift.becomes.is_some())
    }
}

impl EntityConverter for Conveyor {
    fn convert<'a>(
        &self,
        class: u32,
        payload: &'a [u8],
    ) -> Result<Option<ConvertedEntity<'a>>, String> {
        let Some(Some(gift)) = self.gifts.get(class as usize) else {
            return Err(format!(
                "an entity of a class that its port `{}` does not give",
                self.port
            ));
        };
        let (kept, cut) = gift.fields.split_at(match gift.becomes {
            Some(Fitting::Cut(_, fields)) => fields,
            _ => gift.fields.len(),
        });
        let rest = gift.skip(kept, payload)?;
        let kept = payload.len() - rest.len();
        if !gift.skip(cut, rest)?.is_empty() {
            return Err(format!(
                "an entity of class `{}` with bytes after its last field",
                gift.name
            ));
        }
        Ok(match gift.becomes {
            None => None,
            Some(Fitting::Cut(class, _)) => Some((class, payload[..kept].into())),
            Some(Fitting::Adapt(place)) => {
                Some((self.adapters[place].to, self.adapters[place].apply(payload)?.into()))
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use hermis_descriptor::Class;

    use super::*;

    /// `order { size }`, `rush { fee }` extending it, `vip { who }` extending that, and `note {}`.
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

    fn link(gives: &[u32], needs: &[u32], receiver: &Descriptor) -> Result<Conveyor, Error> {
        let port = Port { gives: gives.into(), needs: needs.into(), ..Port::default() };
        let side = |name, model| Side { name, model, port: &port };
        Conveyor::new(side("a.out", &model()), side("b.in", receiver), Vec::new())
    }

    #[test]
    fn an_entity_is_cut_to_the_nearest_class_needed() {
        let conveyor = link(&[0, 2, 3], &[0, 1], &model()).unwrap();
        assert_eq!(conveyor.convert(2, &[7, 8, 9]), Ok(Some((1, vec![7, 8].into()))));
        assert_eq!(conveyor.convert(0, &[7]), Ok(Some((0, vec![7].into()))));
        assert_eq!(conveyor.convert(3, &[]), Ok(None));
        assert!(conveyor.carries() && !link(&[0], &[], &model()).unwrap().carries());
    }

    #[test]
    fn the_whole_payload_is_checked() {
        let conveyor = link(&[2], &[0], &model()).unwrap();
        assert!(conveyor.convert(2, &[7, 8]).unwrap_err().contains("`who` is cut short"));
        assert!(conveyor.convert(2, &[7, 8, 9, 10]).unwrap_err().contains("after its last field"));
        assert!(conveyor.convert(0, &[7]).unwrap_err().contains("does not give"));
    }

    #[test]
    fn classes_must_match_in_name_shape_and_ancestry() {
        let problem =
            |gives, needs, receiver| link(gives, needs, receiver).err().unwrap().to_string();
        let (same, mut reshaped, mut orphaned) = (model(), model(), model());
        reshaped.classes[0].fields[0].shape = Shape::Number;
        orphaned.classes[1].parent = None;
        assert!(problem(&[0], &[1], &same).contains("needs the entity class `rush`"));
        assert!(problem(&[1], &[1], &reshaped).contains("differ on the entity class `rush`"));
        assert!(problem(&[1], &[1], &orphaned).contains("differ on the entity class `rush`"));
    }
}
