//! Shapes as the datatypes of IEEE 1516.2-2010, in XML.

use std::collections::{BTreeSet, HashMap};

use hermis_descriptor::{Field, Shape};

use super::xml::{Element, element, group};

/// Names that the HLA allows, each different from the others.
#[derive(Clone, Default)]
pub(super) struct UniqueNames(BTreeSet<String>);

impl UniqueNames {
    /// Converts a name to a new one that the HLA allows. For example, `rush-order` becomes
    /// `RushOrder`.
    pub(super) fn add(&mut self, name: &str) -> String {
        let words =
            name.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
        let name = String::from_iter(words.map(|word| word[..1].to_uppercase() + &word[1..]));
        let lower = name.to_lowercase();
        let is_reserved =
            lower.starts_with("hla") || ["na", "manager", "rtiprivate"].contains(&&*lower);
        let name = if is_reserved || !name.starts_with(char::is_alphabetic) {
            format!("X{name}")
        } else {
            name
        };
        let mut all = [name.clone()].into_iter().chain((2..).map(|n| format!("{name}{n}")));
        all.find(|name| self.0.insert(name.to_lowercase()))
            .expect("the numbered names never run out")
    }
}

/// The tables of datatypes, in the order of the schema.
#[derive(Clone, Copy)]
enum Table {
    Simple,
    Enumerated,
    Array,
    FixedRecord,
    VariantRecord,
}

/// The XML tag of the rows of each [`Table`].
const TABLES: [&str; 5] =
    ["simpleData", "enumeratedData", "arrayData", "fixedRecordData", "variantRecordData"];

/// The datatypes that have been defined so far.
#[derive(Default)]
pub(super) struct Datatypes {
    names: UniqueNames,
    /// The name of each datatype, by its definition, so that equal datatypes share a name.
    known: HashMap<Vec<Element>, String>,
    tables: [Vec<Element>; 5],
}

impl Datatypes {
    fn define(
        &mut self,
        table: Table,
        hint: &str,
        parts: impl IntoIterator<Item = Element>,
    ) -> String {
        let definition = Vec::from_iter(parts);
        let name = self.known.entry(definition.clone()).or_insert_with(|| {
            let name = self.names.add(hint);
            self.tables[table as usize].push(group(
                TABLES[table as usize],
                [element("name", &name)].into_iter().chain(definition),
            ));
            name
        });
        name.clone()
    }

    fn simple(&mut self, name: &str, representation: &str, units: &str, semantics: &str) -> String {
        let parts = [
            ("representation", representation),
            ("units", units),
            ("resolution", "NA"),
            ("accuracy", "NA"),
            ("semantics", semantics),
        ];
        self.define(Table::Simple, name, parts.map(|(tag, text)| element(tag, text)))
    }

    fn array(&mut self, hint: &str, item: &str, semantics: &str) -> String {
        let parts = [
            ("dataType", item),
            ("cardinality", "Dynamic"),
            ("encoding", "HLAvariableArray"),
            ("semantics", semantics),
        ];
        self.define(Table::Array, hint, parts.map(|(tag, text)| element(tag, text)))
    }

    fn record(&mut self, hint: &str, fields: &[Field]) -> String {
        let mut names = UniqueNames::default();
        let fields = Vec::from_iter(fields.iter().map(|field| {
            let datatype = self.name_for(&field.shape, &format!("{hint}-{}", field.name));
            group(
                "field",
                [
                    element("name", &names.add(&field.name)),
                    element("dataType", &datatype),
                    element("semantics", &field.doc),
                ],
            )
        }));
        self.define(
            Table::FixedRecord,
            hint,
            [element("encoding", "HLAfixedRecord")].into_iter().chain(fields),
        )
    }

    /// The name of a shape's datatype. A new datatype is named after `hint`.
    pub(super) fn name_for(&mut self, shape: &Shape, hint: &str) -> String {
        match shape {
            Shape::Boolean => "HLAboolean".into(),
            Shape::Text => "HLAunicodeString".into(),
            Shape::Unsigned => {
                self.simple("count", "HLAinteger64BE", "NA", "Its 64 bits have no sign")
            }
            Shape::Signed => self.simple("whole-number", "HLAinteger64BE", "NA", "NA"),
            Shape::Number => self.simple("number", "HLAfloat64BE", "NA", "It is finite"),
            Shape::Duration => self.simple(
                "duration",
                "HLAinteger64BE",
                "microsecond",
                "A span, or a time since the start",
            ),
            Shape::Rate => self.record(
                "rate",
                &[Field::new("amount", Shape::Number), Field::new("per", Shape::Duration)],
            ),
            Shape::Optional(inner) => {
                let item = self.name_for(inner, hint);
                self.array(&format!("optional-{item}"), &item, "It has one element or none")
            }
            Shape::Sequence(item) => {
                let item = self.name_for(item, hint);
                self.array(&format!("list-of-{item}"), &item, "NA")
            }
            Shape::Table(value) => {
                let entry =
                    [Field::new("key", Shape::Text), Field::new("value", Shape::clone(value))];
                let entry = self.record(&format!("{hint}-entry"), &entry);
                self.array(hint, &entry, "In the order of the keys")
            }
            Shape::Group(fields) => self.record(hint, fields),
            Shape::Choice(cases) => {
                let mut taken = UniqueNames::default();
                let names = Vec::from_iter(cases.iter().map(|case| taken.add(&case.name)));
                let values = names.iter().zip(0..).map(|(name, value): (_, u32)| {
                    group(
                        "enumerator",
                        [element("name", name), element("value", &value.to_string())],
                    )
                });
                let datatype = self.define(
                    Table::Enumerated,
                    &format!("{hint}-kind"),
                    [element("representation", "HLAinteger32BE")].into_iter().chain(values),
                );
                if cases.iter().all(|case| case.fields.is_empty()) {
                    return datatype;
                }
                let mut parts =
                    vec![element("discriminant", "Kind"), element("dataType", &datatype)];
                for (case, name) in
                    cases.iter().zip(&names).filter(|(case, _)| !case.fields.is_empty())
                {
                    let record = self.record(&format!("{hint}-{name}"), &case.fields);
                    parts.push(group(
                        "alternative",
                        [
                            element("enumerator", name),
                            element("name", name),
                            element("dataType", &record),
                        ],
                    ));
                }
                self.define(
                    Table::VariantRecord,
                    hint,
                    parts.into_iter().chain([element("encoding", "HLAvariantRecord")]),
                )
            }
        }
    }

    pub(super) fn finish(self) -> Element {
        group(
            "dataTypes",
            TABLES
                .iter()
                .zip(self.tables)
                .map(|(table, rows)| group(&format!("{table}Types"), rows)),
        )
    }
}
