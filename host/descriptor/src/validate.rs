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

fn check_names<'a>(kind: &str, names: impl Iterator<Item = &'a String>) -> Result<(), Invalid> {
    let mut seen = BTreeSet::new();
    for name in names {
        require(is_name(name), || {
            format!("the {kind} name {name:?} is not made of letters, digits, `-` and `_`")
        })?;
        require(seen.insert(name), || format!("the {kind} name `{name}` is used twice"))?;
    }
    Ok(())
}

fn check_fields(kind: &str, fields: &[Field]) -> Result<(), Invalid> {
    check_names(kind, fields.iter().map(|field| &field.name))?;
    fields.iter().try_for_each(|field| check_shape(&field.name, &field.shape))
}

fn check_shape(field: &str, shape: &Shape) -> Result<(), Invalid> {
    match shape {
        Shape::Optional(inner) | Shape::Sequence(inner) | Shape::Table(inner) => {
            check_shape(field, inner)
        }
        // Every value takes at least a byte, so checking a payload is linear in its length.
        Shape::Group(parts) => {
            require(!parts.is_empty(), || format!("`{field}` has no fields"))?;
            check_fields("field", parts)
        }
        Shape::Choice(cases) => {
            require(!cases.is_empty(), || format!("`{field}` has no cases"))?;
            check_names("case", cases.iter().map(|case| &case.name))?;
            cases.iter().try_for_each(|case| {
                require(!case.bare || case.fields.len() == 1, || {
                    format!("the bare case `{}` must have one field", case.name)
                })?;
                check_fields("field", &case.fields)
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
    /// Returns the first rule that is broken.
    pub fn validate(&self) -> Result<(), Invalid> {
        check_names("model type", std::iter::once(&self.model_type))?;
        check_names("port", self.ports.iter().map(|port| &port.name))?;
        check_names("measure", self.measures.iter().map(|measure| &measure.name))?;
        check_fields("parameter", &self.parameters)?;
        for (index, class) in (0..).zip(&self.classes) {
            let name = &class.name;
            check_names("class", std::iter::once(name))?;
            require(class.parent.is_none_or(|parent| parent < index), || {
                format!("the parent of class `{name}` does not come before it")
            })?;
            require(self.lineage(index).count() <= MAX_ANCESTORS + 1, || {
                format!("class `{name}` has more than {MAX_ANCESTORS} ancestors")
            })?;
            check_fields("field", &class.fields)?;
            check_names("field", self.fields(index).iter().map(|field| &field.name))?;
        }
        for port in &self.ports {
            let name = &port.name;
            let mut classes = port.needs.iter().chain(&port.gives);
            require(classes.all(|&class| (class as usize) < self.classes.len()), || {
                format!("port `{name}` carries a class that is not declared")
            })?;
            // A model that translates may have two classes of the same name, but never both among
            // the classes that a port needs, or both among those that it gives.
            for side in [&port.needs, &port.gives] {
                let lineages = side.iter().flat_map(|class| self.lineage(*class));
                let classes = BTreeSet::from_iter(lineages.map(|(index, _)| index as usize));
                check_names("class", classes.into_iter().map(|index| &self.classes[index].name))?;
            }
            require(port.max_peers.is_none_or(|max| max >= port.min_peers), || {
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
