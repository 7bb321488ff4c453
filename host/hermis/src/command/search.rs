//! `hermis search`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;

use clap::Args;
use hermis_composite::printable;
use hermis_descriptor::Descriptor;
use hermis_exchange::{Card, Kind, taxonomy};
use hermis_report::table::{self, Align};
use hermis_study::Access;
use serde_json::{Value, json};

use crate::terminal::say;

const MAX_CLASH_WARNINGS: usize = 10;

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
    /// An entity class that it must carry, either itself or through a subclass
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

/// The cards whose descriptors may be viewed, each with its descriptor.
fn with_descriptors(cards: &[Card]) -> impl Iterator<Item = (&Card, &Descriptor)> {
    cards.iter().filter_map(|card| Some((card, card.descriptor.as_ref()?)))
}

/// An interaction class, which is the set of partners that a model faces.
type InteractionClass<'a> = BTreeSet<&'a str>;

/// Adds a line for each class directly below `parent`, followed by its own subclasses. A class
/// stands below the largest other class whose partners it all has.
fn add_class_lines(
    models_by_class: &BTreeMap<InteractionClass<'_>, Vec<String>>,
    parent: Option<&InteractionClass<'_>>,
    indent: usize,
    lines: &mut Vec<String>,
) {
    for (class, models) in models_by_class {
        let ancestors =
            models_by_class.keys().filter(|other| other.is_subset(class) && *other != class);
        if ancestors.max_by_key(|other| other.len()) == parent {
            let partners =
                if class.is_empty() { "nothing".into() } else { joined(class.iter().copied()) };
            lines.push(format!("{:indent$}faces {partners}: {}", "", models.join(", ")));
            add_class_lines(models_by_class, Some(class), indent + 2, lines);
        }
    }
}

fn write_tree(cards: &[Card], out: &mut impl Write) -> std::io::Result<()> {
    let mut types = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
    for (card, model) in with_descriptors(cards) {
        let models_by_class = types.entry(&model.model_type).or_default();
        models_by_class.entry(taxonomy::partners(model)).or_default().push(card.reference());
    }
    let mut lines = vec!["Model types and interaction classes".into()];
    for (name, models_by_class) in &types {
        lines.push(format!("  {name}"));
        add_class_lines(models_by_class, None, 4, &mut lines);
    }
    lines.extend(["", "Entity classes"].map(String::from));
    for (ancestry, carriers) in taxonomy::entities(with_descriptors(cards)) {
        let (name, fields) = ancestry.last().expect("an ancestry ends with the class itself");
        let indent = 2 * ancestry.len();
        lines.push(format!(
            "{:indent$}{name} {fields}: {}",
            "",
            hermis_composite::count(carriers.len() as u64, "model")
        ));
    }
    lines.iter().try_for_each(|line| writeln!(out, "{}", printable(line)))
}

/// Warns of each name that stands for two classes.
fn warn_of_clashes(cards: &[Card]) {
    let mut meanings = BTreeMap::<_, Vec<_>>::new();
    for (ancestry, carriers) in taxonomy::entities(with_descriptors(cards)) {
        let (name, _) = ancestry.last().expect("an ancestry ends with the class itself");
        meanings.entry(*name).or_default().push(carriers[0].reference());
    }
    let clashes = meanings.into_iter().filter(|(_, models)| models.len() > 1);
    for (name, models) in clashes.take(MAX_CLASH_WARNINGS) {
        say(&format!(
            "warning: `{name}` is one class in {} and another in {}; to link them takes an adapter\n",
            models[0], models[1]
        ));
    }
}

fn card_to_json(card: &Card) -> Value {
    let model = card.descriptor.as_ref();
    let entities = model.map(|model| {
        BTreeSet::from_iter(
            taxonomy::carried(model).iter().map(|class| &model.classes[*class as usize].name),
        )
    });
    let measures = model.map(|model| Vec::from_iter(model.measures.iter().map(|it| &it.name)));
    json!({
        "name": card.name,
        "version": card.version,
        "sha256": card.sha256,
        "kind": card.kind,
        "detail": card.detail,
        "package": card.label,
        "type": model.map(|model| &model.model_type),
        "doc": model.map(|model| &model.doc),
        "faces": model.map(taxonomy::partners),
        "entities": entities,
        "measures": measures,
    })
}

fn card_row(card: &Card) -> Vec<String> {
    let model = card.descriptor.as_ref();
    let kind = match (&card.label, card.kind) {
        (Some(label), _) => format!("package by {}", label.signer_name),
        (_, Kind::Composite) => "composite".into(),
        _ => "component".into(),
    };
    vec![
        card.reference(),
        model.map_or("(not to be viewed)".into(), |model| model.model_type.clone()),
        card.detail.map_or("-".into(), |level| level.to_string()),
        joined(model.map(taxonomy::partners).unwrap_or_default()),
        kind,
    ]
}

impl Search {
    fn matches(&self, card: &Card) -> bool {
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
            && self.measure.iter().all(|name| model.measures.iter().any(|it| it.name == *name))
    }

    pub(super) fn execute(&self, access: &Access, out: &mut impl Write) -> anyhow::Result<()> {
        let mut cards = access.cards(self.all_versions, warn_of_card)?;
        let all = hermis_composite::count(cards.len() as u64, "model");
        cards.retain(|card| self.matches(card));
        warn_of_clashes(&cards);
        if self.json {
            let models = Vec::from_iter(cards.iter().map(card_to_json));
            return Ok(writeln!(out, "{:#}", json!({ "format": 1, "models": models }))?);
        } else if cards.is_empty() {
            let bases =
                Vec::from_iter(access.bases_with([]).iter().map(ToString::to_string)).join(", ");
            say(&format!(
                "Nothing fits, of {all} in {}. `hermis inspect` lists the standard models.\n",
                printable(&bases)
            ));
            return Ok(());
        } else if self.tree {
            return Ok(write_tree(&cards, out)?);
        }
        let rows = cards.iter().map(card_row);
        let heading = ["model", "type", "detail", "faces", "is a"].map(String::from).to_vec();
        Ok(table::write(&Vec::from_iter([heading].into_iter().chain(rows)), Align::Left, out)?)
    }
}

/// Says that a card in a model base cannot be read.
pub(super) fn warn_of_card(error: hermis_composite::Error) {
    say(&format!("warning: {}\n", printable(error.message())));
}
