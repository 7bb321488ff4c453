//! A composite's entity classes as interaction classes of the High Level Architecture (HLA).

mod datatypes;
mod xml;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use datatypes::{Datatypes, UniqueNames};
use hermis_composite::{Error, Plan, Right};
use hermis_descriptor::{Class, Descriptor};
use hermis_topology::FederateId;
use xml::{Element, element, group};

use crate::{Label, taxonomy};

/// Text in each exported file, by which a later export knows that it may replace the file.
const GENERATED_MARK: &str = "Written by hermis export";

/// An entity class under the names that it and its fields have in the HLA.
struct InteractionClass<'a> {
    name: String,
    class: &'a Class,
    parameters: Vec<String>,
    children: Vec<Self>,
}

/// An entity class and the model that declares it.
struct DeclaredClass<'a> {
    model: &'a Descriptor,
    index: u32,
}

/// The distinct classes of a composite, by [`taxonomy::ancestry`].
type ClassesByAncestry<'a> = BTreeMap<Vec<(&'a str, String)>, DeclaredClass<'a>>;

/// The classes whose ancestors are exactly these. If two classes have the same name and different
/// shapes, the second gets a number.
fn subclasses<'a>(
    all: &ClassesByAncestry<'a>,
    ancestors: &[(&str, String)],
    names: &mut UniqueNames,
    inherited: &UniqueNames,
) -> Vec<InteractionClass<'a>> {
    let direct = all
        .iter()
        .filter(|(ancestry, _)| ancestry.split_last().is_some_and(|(_, older)| older == ancestors));
    Vec::from_iter(direct.map(|(ancestry, DeclaredClass { model, index })| {
        let class = &model.classes[*index as usize];
        let mut taken = inherited.clone();
        let parameters = class.fields.iter().map(|field| taken.add(&field.name)).collect();
        InteractionClass {
            name: names.add(&class.name),
            class,
            parameters,
            children: subclasses(all, ancestry, names, &taken),
        }
    }))
}

impl InteractionClass<'_> {
    fn to_fom(&self, types: &mut Datatypes) -> Element {
        let mut parts = vec![
            element("name", &self.name),
            element("sharing", "PublishSubscribe"),
            element("transportation", "HLAreliable"),
            element("order", "TimeStamp"),
            element("semantics", &self.class.doc),
        ];
        for (name, field) in self.parameters.iter().zip(&self.class.fields) {
            let datatype = types.name_for(&field.shape, &format!("{}-{}", self.name, field.name));
            parts.push(group(
                "parameter",
                [
                    element("name", name),
                    element("dataType", &datatype),
                    element("semantics", &field.doc),
                ],
            ));
        }
        parts.extend(self.children.iter().map(|child| child.to_fom(types)));
        group("interactionClass", parts)
    }

    fn to_fed(&self, depth: usize) -> String {
        let parameters =
            self.parameters.iter().map(|name| format!("\n{:depth$}  (parameter {name})", ""));
        let inside = String::from_iter(
            parameters.chain(self.children.iter().map(|child| child.to_fed(depth + 2))),
        );
        format!("\n{:depth$}(class {} reliable timestamp{inside})", "", self.name)
    }
}

/// A run-time infrastructure (RTI) loads a federation object model (FOM) only if the FOM sets each
/// of these switches.
const SWITCHES: [&str; 10] = [
    "autoProvide",
    "conveyRegionDesignatorSets",
    "conveyProducingFederate",
    "attributeScopeAdvisory",
    "attributeRelevanceAdvisory",
    "objectClassRelevanceAdvisory",
    "interactionRelevanceAdvisory",
    "serviceReporting",
    "exceptionReporting",
    "delaySubscriptionEvaluation",
];

fn fom_document(federation: &str, roots: &[InteractionClass<'_>]) -> String {
    let mut types = Datatypes::default();
    let identification =
        [("name", federation), ("type", "FOM"), ("version", "1"), ("description", GENERATED_MARK)];
    let root = [
        element("name", "HLAinteractionRoot"),
        element("transportation", "HLAreliable"),
        element("order", "TimeStamp"),
    ]
    .into_iter()
    .chain(roots.iter().map(|class| class.to_fom(&mut types)));
    let interactions = group("interactions", [group("interactionClass", Vec::from_iter(root))]);
    let time = ["timeStamp", "lookahead"].map(|tag| {
        group(tag, [element("dataType", "HLAinteger64Time"), element("semantics", "Microseconds")])
    });
    let parts = [
        group("modelIdentification", identification.map(|(tag, text)| element(tag, text))),
        group("objects", [group("objectClass", [element("name", "HLAobjectRoot")])]),
        interactions,
        group("dimensions", []),
        group("time", time),
        group(
            "transportations",
            [group("transportation", [element("name", "HLAreliable"), element("reliable", "Yes")])],
        ),
        group(
            "switches",
            SWITCHES.map(|switch| group(switch, []).with_attribute("isEnabled", "false")),
        ),
        types.finish(),
    ];
    let namespace = "http://standards.ieee.org/IEEE1516-2010";
    group("objectModel", parts).with_attribute("xmlns", namespace).into_document()
}

fn fed_document(federation: &str, roots: &[InteractionClass<'_>]) -> String {
    let classes = String::from_iter(roots.iter().map(|class| class.to_fed(6)));
    format!(
        ";; {GENERATED_MARK}
(FED
  (Federation {federation})
  (FEDversion v1.3)
  (spaces)
  (objects
    (class ObjectRoot
      (attribute privilegeToDelete reliable timestamp)
      (class RTIprivate)
      (class Manager)))
  (interactions
    (class InteractionRoot reliable receive
      (class RTIprivate reliable receive)
      (class Manager reliable receive){classes})))
"
    )
}

/// Writes `STEM.xml`, a federation object model of IEEE 1516-2010, and `STEM.fed`, a file for HLA
/// 1.3. Returns their paths. `packages` has the name and the label of each package in the plan.
///
/// # Errors
///
/// Fails if a package may not be viewed, if a file that hermis did not write is in the way, or if a
/// file cannot be written.
pub fn export<'a>(
    plan: &Plan,
    mut packages: impl Iterator<Item = (impl std::fmt::Display, &'a Label)>,
    stem: &Path,
) -> Result<Vec<PathBuf>, Error> {
    if let Some((name, _)) = packages.find(|(_, label)| !label.grants(Right::View)) {
        let message = format!("the terms of {name} give no right to view it");
        return Err(Error::new(message, "ask its owner"));
    }
    let mut classes = ClassesByAncestry::new();
    let ends = BTreeSet::from_iter(
        plan.links().flat_map(|link| link.ends.map(|end| (end.federates.start, end.port))),
    );
    for (id, port) in ends {
        let model = plan.federate(FederateId(id)).descriptor;
        let port = &model.ports[port as usize];
        for (class, _) in
            port.needs.iter().chain(&port.gives).flat_map(|class| model.lineage(*class))
        {
            classes
                .entry(taxonomy::ancestry(model, class))
                .or_insert(DeclaredClass { model, index: class });
        }
    }
    let roots = subclasses(&classes, &[], &mut UniqueNames::default(), &UniqueNames::default());
    let federation =
        UniqueNames::default().add(&stem.file_name().unwrap_or_default().to_string_lossy());
    let files =
        [("xml", fom_document(&federation, &roots)), ("fed", fed_document(&federation, &roots))];
    let files = files
        .map(|(extension, text)| (PathBuf::from(format!("{}.{extension}", stem.display())), text));
    let is_foreign = |path: &Path| {
        std::fs::read(path)
            .is_ok_and(|existing| !String::from_utf8_lossy(&existing).contains(GENERATED_MARK))
    };
    if let Some((taken, _)) = files.iter().find(|(path, _)| is_foreign(path)) {
        return Err(Error::new(
            format!("{} exists already", taken.display()),
            "give `--out` another name",
        ));
    }
    files
        .into_iter()
        .map(|(path, text)| crate::replace(&path, text.as_bytes()).map(|()| path))
        .collect()
}
