//! The rules that a descriptor from an untrusted model must meet before anything relies on it.

use std::collections::BTreeSet;

use crate::{Descriptor, Field, Shape};

/// How many ancestors a class may have.
const MAX_ANCESTORS: usize = 32;

/// What is wrong with a descriptor.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(pub String);

/// Whether `text` may name a port, class, field, measure or federate.
pub fn is_name(text: &str) -> bool {
    let allowed = |c: char| c.is_alphanumeric() || c == '-' || c == '_';
    !text.is_empty() && text.chars().all(allowed)
}

fn require(holds: bool, problem: impl FnOnce() -> String) -> Result<(), Invalid> {
    if holds { Ok(()) } else { Err(Invalid(problem())) }
}

fn names<'a>(kind: &str, names: impl Iterator<Item = &'a String>) -> Result<(), Invalid> {
    let mut seen = BTreeSet::new();
    for name in names {
        require(is_name(name), || {
            format!("the {kind} name {name:?} is not made of letters, digits, `-` and `_`")
        })?;
        require(seen.insert(name), || format!("the {kind} name `{name}` is used twice"))?;
    }
    Ok(())
}

fn fields(kind: &str, fields: &[Field]) -> Result<(), Invalid> {
    names(kind, fields.iter().map(|field| &field.name))?;
    fields.iter().try_for_each(|f| shape(&f.name, &f.shape))
}

fn shape(field: &str, of: &Shape) -> Result<(), Invalid> {
    match of {
        Shape::Optional(inner) | Shape::Sequence(inner) | Shape::Table(inner) => {
            shape(field, inner)
        }
        // Every value takes at least a byte, so checking a payload is linear in its length.
        Shape::Group(parts) => {
            require(!parts.is_empty(), || format!("`{field}` has no fields"))?;
            fields("field", parts)
        }
        Shape::Choice(cases) => {
            require(!cases.is_empty(), || format!("`{field}` has no cases"))?;
            names("case", cases.iter().map(|case| &case.name))?;
            cases.iter().try_for_each(|case| {
                require(!case.bare || case.fields.len() == 1, || {
                    format!("the bare case `{}` must have one field", case.name)
                })?;
                fields("field", &case.fields)
            })
        }
        _ => Ok(()),
    }
}

impl Descriptor {
    /// Checks names and indices. The other methods may panic on a descriptor that fails this.
    ///
    /// # Errors
    ///
    /// Names the first rule that is broken.
    pub fn validate(&self) -> Result<(), Invalid> {
        names("model type", std::iter::once(&self.model_type))?;
        names("port", self.ports.iter().map(|port| &port.name))?;
        names("measure", self.measures.iter().map(|m| &m.name))?;
        fields("parameter", &self.parameters)?;
        for (index, class) in (0..).zip(&self.classes) {
            let name = &class.name;
            names("class", std::iter::once(name))?;
            require(class.parent.is_none_or(|parent| parent < index), || {
                format!("the parent of class `{name}` does not come before it")
            })?;
            require(self.lineage(index).count() <= MAX_ANCESTORS + 1, || {
                format!("class `{name}` has more than {MAX_ANCESTORS} ancestors")
            })?;
            fields("field", &class.fields)?;
            names("field", self.fields(index).iter().map(|field| &field.name))?;
        }
        for port in &self.ports {
            let name = &port.name;
            let mut classes = port.needs.iter().chain(&port.gives);
            require(classes.all(|&c| (c as usize) < self.classes.len()), || {
                format!("port `{name}` carries a class that is not declared")
            })?;
            // A translator has two classes of one name, but each on a side of its own.
            for side in [&port.needs, &port.gives] {
                let lineages = side.iter().flat_map(|class| self.lineage(*class));
                let classes = BTreeSet::from_iter(lineages.map(|(index, _)| index as usize));
                names("class", classes.into_iter().map(|index| &self.classes[index].name))?;
            }
            require(port.max_peers.is_none_or(|m| m >= port.min_peers), || {
                format!("port `{name}` must have more peers than it may have")
            })?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::{Class, Descriptor, Field, Port, Shape};

    fn problem(change: impl FnOnce(&mut Descriptor)) -> String {
        let class = |name: &str, parent, field| Class {
            name: name.into(),
            doc: String::new(),
            parent,
            fields: vec![Field::new(field, Shape::Number)],
        };
        let mut descriptor = Descriptor {
            model_type: "shop".into(),
            classes: vec![class("order", None, "size"), class("rush", Some(0), "fee")],
            ports: vec![Port { name: "in".into(), needs: vec![1], ..Port::default() }],
            ..Descriptor::default()
        };
        assert_eq!(descriptor.validate(), Ok(()));
        change(&mut descriptor);
        descriptor.validate().unwrap_err().0
    }

    #[test]
    fn broken_descriptors_are_refused() {
        assert!(problem(|d| d.classes[0].parent = Some(1)).contains("does not come before"));
        assert!(problem(|d| d.classes[1].fields[0].name = "size".into()).contains("used twice"));
        assert!(problem(|d| d.classes[0].name = "rush".into()).contains("used twice"));
        assert!(problem(|d| d.ports[0].gives = vec![2]).contains("not declared"));
        assert!(problem(|d| d.ports[0].name = "a.b".into()).contains("\"a.b\""));
        let empty = Field::new("none", Shape::Group(vec![]));
        assert!(problem(|d| d.parameters.push(empty)).contains("no fields"));
    }
}
