//! `hermis search`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;

use clap::Args;
use hermis_composite::printable;
use hermis_descriptor::Descriptor;
use hermis_exchange::{Card, Kind, taxonomy};
use hermis_study::Access;
use serde_json::json;

use crate::terminal::say;
use hermis_report::table;

#[derive(Args)]
pub(super) struct Search {
    /// Words that its name, type or description must have
    words: Vec<String>,
    /// Its model type
    #[arg(long = "type", value_name = "TYPE")]
    model_type: Option<String>,
    /// A kind of partner that it must face. That picks an interaction class with its subclasses
    #[arg(long, value_name = "PARTNER")]
    faces: Vec<String>,
    /// An entity class that it must carry, or a descendant of which
    #[arg(long, value_name = "CLASS")]
    entity: Vec<String>,
    /// A measure that it must offer
    #[arg(long, value_name = "NAME")]
    measure: Vec<String>,
    /// The least level of detail
    #[arg(long, value_name = "N")]
    detail: Option<u8>,
    /// Show each version, and not only the newest
    #[arg(long)]
    all_versions: bool,
    /// Show what is found by type, interaction class and entity class
    #[arg(long, conflicts_with = "json")]
    tree: bool,
    /// Print it as JSON
    #[arg(long)]
    json: bool,
}

fn joined<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    Vec::from_iter(names).join(", ")
}

fn described(cards: &[Card]) -> impl Iterator<Item = (&Card, &Descriptor)> {
    cards.iter().filter_map(|card| Some((card, card.descriptor.as_ref()?)))
}

/// Each interaction class stands below the largest of those that it is a subclass of.
fn classes(
    all: &BTreeMap<BTreeSet<&str>, Vec<String>>,
    parent: Option<&BTreeSet<&str>>,
    depth: usize,
    lines: &mut Vec<String>,
) {
    for (class, models) in all {
        if all
            .keys()
            .filter(|other| other.is_subset(class) && *other != class)
            .max_by_key(|other| other.len())
            == parent
        {
            let faced =
                if class.is_empty() { "nothing".into() } else { joined(class.iter().copied()) };
            lines.push(format!("{:depth$}faces {faced}: {}", "", models.join(", ")));
            classes(all, Some(class), depth + 2, lines);
        }
    }
}

fn tree(cards: &[Card], out: &mut impl Write) -> std::io::Result<()> {
    let mut types = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
    for (card, model) in described(cards) {
        types
            .entry(&model.model_type)
            .or_default()
            .entry(taxonomy::partners(model))
            .or_default()
            .push(card.reference());
    }
    let mut lines = vec!["Model types and interaction classes".into()];
    for (name, all) in &types {
        lines.push(format!("  {name}"));
        classes(all, None, 4, &mut lines);
    }
    lines.extend(["", "Entity classes"].map(String::from));
    for (ancestry, carriers) in taxonomy::entities(described(cards)) {
        let ((name, fields), depth) = (ancestry.last().expect("it has itself"), 2 * ancestry.len());
        lines.push(format!(
            "{:depth$}{name} {fields}: {}",
            "",
            hermis_composite::count(carriers.len() as u64, "model")
        ));
    }
    lines.iter().try_for_each(|line| writeln!(out, "{}", printable(line)))
}

/// Warns of each name that stands for two classes.
fn warn_of_clashes(cards: &[Card]) {
    let mut meanings = BTreeMap::<_, Vec<_>>::new();
    for (ancestry, carriers) in taxonomy::entities(described(cards)) {
        meanings
            .entry(ancestry.last().expect("it has itself").0)
            .or_default()
            .push(carriers[0].reference());
    }
    for (name, models) in meanings.into_iter().filter(|(_, models)| models.len() > 1).take(10) {
        say(&format!(
            "warning: `{name}` is one class in {} and another in {}; to link them takes an adapter\n",
            models[0], models[1]
        ));
    }
}

impl Search {
    fn takes(&self, card: &Card) -> bool {
        let hidden = Descriptor::default();
        let model = card.descriptor.as_ref().unwrap_or(&hidden);
        let text = || format!("{} {} {}", card.name, model.model_type, model.doc).to_lowercase();
        let carries = |name: &String| {
            taxonomy::carried(model)
                .iter()
                .any(|class| model.classes[*class as usize].name == *name)
        };
        self.model_type.as_ref().is_none_or(|wanted| *wanted == model.model_type)
            && self.detail <= card.detail
            && self.words.iter().all(|word| text().contains(&word.to_lowercase()))
            && self.faces.iter().all(|partner| taxonomy::partners(model).contains(&**partner))
            && self.entity.iter().all(carries)
            && self.measure.iter().all(|name| model.measures.iter().any(|own| own.name == *name))
    }

    pub(super) fn execute(&self, access: &Access, out: &mut impl Write) -> anyhow::Result<()> {
        let mut cards = access.cards(self.all_versions, warn_of_card)?;
        let all = hermis_composite::count(cards.len() as u64, "model");
        cards.retain(|card| self.takes(card));
        warn_of_clashes(&cards);
        if self.json {
            let models = cards.iter().map(|Card { name, version, sha256, kind, detail, descriptor, label, .. }| {
                let model = descriptor.as_ref();
                json!({
                    "name": name, "version": version, "sha256": sha256, "kind": kind, "detail": detail, "package": label,
                    "type": model.map(|model| &model.model_type),
                    "doc": model.map(|model| &model.doc),
                    "faces": model.map(taxonomy::partners),
                    "entities": model.map(|model| BTreeSet::from_iter(taxonomy::carried(model).iter().map(|class| &model.classes[*class as usize].name))),
                    "measures": model.map(|model| Vec::from_iter(model.measures.iter().map(|measure| &measure.name))),
                })
            });
            return Ok(writeln!(
                out,
                "{:#}",
                json!({ "format": 1, "models": Vec::from_iter(models) })
            )?);
        } else if cards.is_empty() {
            let bases =
                Vec::from_iter(access.bases_with([]).iter().map(ToString::to_string)).join(", ");
            say(&format!(
                "Nothing fits, of {all} in {}. `hermis inspect` lists the standard models.\n",
                printable(&bases)
            ));
            return Ok(());
        } else if self.tree {
            return Ok(tree(&cards, out)?);
        }
        let rows = cards.iter().map(|card| {
            let kind = match (&card.label, card.kind) {
                (Some(label), _) => format!("package by {}", label.signer_name),
                (_, Kind::Composite) => "composite".into(),
                _ => "component".into(),
            };
            let (model, detail) = (
                card.descriptor.as_ref(),
                card.detail.map_or("-".into(), |level| level.to_string()),
            );
            let model_type =
                model.map_or("(not to be viewed)".into(), |model| model.model_type.clone());
            vec![
                card.reference(),
                model_type,
                detail,
                joined(model.map(taxonomy::partners).unwrap_or_default()),
                kind,
            ]
        });
        let heading = ["model", "type", "detail", "faces", "is a"].map(String::from).to_vec();
        Ok(table::write(&Vec::from_iter([heading].into_iter().chain(rows)), usize::MAX, out)?)
    }
}

/// Says that a card in a model base cannot be read.
pub(super) fn warn_of_card(error: hermis_composite::Error) {
    say(&format!("warning: {}\n", printable(error.message())));
}
