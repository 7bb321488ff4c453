//! `hermis schema`: the JSON Schema of composite files, with the standard models' parameters.
//!
//! The schema is for an editor's hints. It accepts all files that `hermis check` accepts, and some
//! that `hermis check` refuses.

use std::io::Write;

use hermis_descriptor::{Case, Field, Shape};
use serde_json::{Map, Value, json};

/// An object with these properties and no others.
fn table(properties: Value, required: &[&str]) -> Value {
    json!({ "type": "object", "properties": properties, "required": required, "additionalProperties": false })
}

fn typed(kind: impl Into<Value>, doc: &str) -> Value {
    json!({ "type": kind.into(), "description": doc })
}

/// One item, or a list of them.
fn one_or_list(item: Value) -> Value {
    json!({ "anyOf": [item, { "type": "array", "items": item }] })
}

/// A table with a key for each field, and with any `extra` keys.
fn fields_schema(fields: &[Field], extra: impl IntoIterator<Item = (String, Value)>) -> Value {
    let property = |field: &Field| {
        let mut schema = shape_schema(&field.shape);
        schema["description"] = format!("{} ({})", field.doc, field.shape).trim().into();
        (field.name.clone(), schema)
    };
    // No field is required, since a table of sites or a flag may give its value.
    table(Map::from_iter(fields.iter().map(property).chain(extra)).into(), &[])
}

/// A named case is written as text or as a table with a `kind`. A bare case is just its value.
fn choice_schema(cases: &[Case]) -> Value {
    let (bare, named): (Vec<_>, Vec<_>) = cases.iter().partition(|case| case.bare);
    let as_text = |case: &Case| json!({ "type": "string", "pattern": format!("^\\s*{}\\s*(\\(.*)?$", case.name) });
    let named_forms = named.iter().flat_map(|case| {
        let mut as_table = fields_schema(&case.fields, [("kind".into(), as_text(case))]);
        as_table["required"] = json!(["kind"]);
        [as_text(case), as_table]
    });
    let bare_forms = bare.iter().map(|case| shape_schema(&case.fields[0].shape));
    let examples = Vec::from_iter(named.iter().map(ToString::to_string));
    json!({ "anyOf": Vec::from_iter(named_forms.chain(bare_forms)), "examples": examples })
}

fn shape_schema(shape: &Shape) -> Value {
    match shape {
        Shape::Boolean => json!({ "type": "boolean" }),
        Shape::Unsigned => json!({ "type": "integer", "minimum": 0 }),
        Shape::Signed => json!({ "type": "integer" }),
        Shape::Number => json!({ "type": "number" }),
        Shape::Text => json!({ "type": "string" }),
        Shape::Duration | Shape::Rate => {
            json!({ "anyOf": [{ "type": "string", "pattern": "^\\s*[-+.0-9]" }, { "const": 0 }] })
        }
        Shape::Optional(inner) => shape_schema(inner),
        Shape::Sequence(item) => {
            json!({ "anyOf": [one_or_list(shape_schema(item)), { "$ref": "#/definitions/from-file" }] })
        }
        Shape::Table(item) => {
            json!({ "type": "object", "additionalProperties": shape_schema(item) })
        }
        Shape::Group(fields) => fields_schema(fields, []),
        Shape::Choice(cases) => choice_schema(cases),
    }
}

/// One object with the keys of all these objects.
fn merged<const N: usize>(parts: [Value; N]) -> Value {
    Value::Object(
        parts.into_iter().filter_map(|part| part.as_object().cloned()).flatten().collect(),
    )
}

fn experiment_schema() -> Value {
    let count = |doc| json!({ "type": "integer", "minimum": 1, "description": doc });
    let precision = table(
        json!({
            "of": typed("string", "A measure or expression."),
            "within": typed(["number", "string"], "The widest half-width, such as 0.5 or \"1%\"."),
        }),
        &["of", "within"],
    );
    let stop = json!({
        "when": typed("string", "A condition on the measures so far."),
        "every": typed("string", "How often it is tested."),
    });
    let properties = json!({
        "until": typed("string", "Events before this time or date run."),
        "warm-up": typed(["string", "integer"], "Measures leave out what happens before this."),
        "start": typed("string", "The date of time 0."),
        "seed": { "type": "integer", "minimum": 0, "description": "What all random streams derive from." },
        "time-unit": typed("string", "The unit of durations and rates in results."),
        "replications": count("How many replications to run. With a precision, this is the minimum."),
        "max-replications": count("With a precision, the most replications to run."),
        "first-replication": count("The number of the first replication."),
        "stop": table(stop, &["when", "every"]),
        "precision": one_or_list(precision),
    });
    table(properties, &[])
}

pub(super) fn write(out: &mut impl Write) -> anyhow::Result<()> {
    let mut models = Vec::new();
    for name in hermis_study::standard_models() {
        models.push(json!({
            "if": { "properties": { "model": { "const": name } }, "required": ["model"] },
            "then": { "properties": { "params": fields_schema(&hermis_study::describe(name)?.parameters, []) } },
        }));
    }
    let federate = json!({
        "model": { "type": "string", "description": "std:NAME, a path, or a name in a model base.", "examples": Vec::from_iter(hermis_study::standard_models()) },
        "params": typed("object", "The model's parameters."),
        "count": typed(["integer", "string"], "Makes a group of this many federates, or of as many as another group has."),
        "node": typed(["string", "array"], "With --nats, the node that runs it. A group may have several."),
        "pool": typed("boolean", "If true, it may share a sandbox with other federates of its model. That is the default only for the standard models."),
        "rollback": typed("boolean", "If false, it runs only safe events under Time Warp."),
        "speculative-messages": typed("boolean", "If false, its messages wait until they are sure."),
    });
    let adapter = json!({ "from": { "type": "string" }, "to": { "type": "string" }, "fields": { "type": "object" } });
    let link_options = json!({
        "delay": typed(["string", "integer"], "The time from `from` to `to`. It may be random."),
        "return-delay": typed(["string", "integer"], "The time from `to` back to `from`."),
        "priority": typed("integer", "Of messages that arrive together, the higher comes first."),
        "pairing": { "enum": ["all", "in-order"], "description": "Which members of two groups are joined." },
        "via": typed("string", "A federate that sits on the link."),
        "adapt": one_or_list(table(adapter.clone(), &[])),
        "return-adapt": one_or_list(table(adapter, &[])),
    });
    let ends = json!({ "from": typed("string", "A port, such as shop.supplier."), "to": typed("string", "The port at the other end.") });
    let file = json!({
        "file": typed("string", "A CSV, TSV or xlsx file, from the composite's folder."),
        "sheet": typed("string", "The sheet of a workbook."),
        "where": typed("object", "Only the rows with these values in these columns."),
        "decimal": { "enum": [".", ","] },
        "totals": { "enum": ["skip", "keep"] },
        "date-order": { "enum": ["day-month-year", "month-day-year", "year-month-day"] },
    });
    let columns = json!({ "columns": typed("object", "The column for each key."), "ignore": one_or_list(typed("string", "A column to leave out.")) });
    let ports = json!({ "from-port": { "type": "string" }, "to-port": { "type": "string" } });
    let size = |doc| typed("string", doc);
    let limits = json!({
        "memory": size("A federate's memories and tables."),
        "stack-size": size("The machine's stack that its nested calls may take."),
        "timeout": size("The processor time that it may spend on one instant."),
        "steps": typed("integer", "Zero-delay steps in one phase of one time."),
        "outputs": typed("integer", "Its messages, polls, observations and log lines in one instant."),
        "output-size": size("The bytes in those outputs."),
        "queue-size": size("The bytes of one federate's messages and polls that have yet to be taken."),
        "payload-size": size("The bytes of one entity."),
        "component-size": size("The bytes of a model's component."),
        "descriptor-size": size("The bytes of what a model says about itself."),
        "file-size": size("The bytes of any model's file or data file."),
        "federates": typed("integer", "The federates in all."),
        "nesting": typed("integer", "How deep composites may be nested."),
    });
    let export = json!({
        "type": typed("string", "Its model type."),
        "doc": typed("string", "What it does."),
        "ports": typed("object", "For each port that others may link to, the port behind it."),
        "params": typed("object", "For each parameter that others may set, the keys behind it."),
    });
    let properties = json!({
        "format": { "const": 1 },
        "experiment": experiment_schema(),
        "federate": { "type": "object", "additionalProperties": merged([table(federate.clone(), &["model"]), json!({ "allOf": models })]) },
        "link": { "type": "array", "items": table(merged([ends, link_options.clone()]), &["from", "to"]) },
        "measure": { "type": "object", "additionalProperties": typed(["string", "number"], "An expression over measures.") },
        "scenario": { "type": "object", "additionalProperties": typed("object", "Keys to change.") },
        "site-table": one_or_list(table(merged([file.clone(), columns.clone(), federate]), &["file"])),
        "link-table": one_or_list(table(merged([file.clone(), columns, link_options, ports]), &["file"])),
        "limits": table(limits, &[]),
        "bases": one_or_list(typed("string", "A model base: a folder, or oci://HOST/PATH.")),
        "export": table(export, &["type"]),
    });
    let heading = json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A hermis composite, format 1",
        "definitions": { "from-file": { "type": "object", "properties": file, "required": ["file"] } },
    });
    writeln!(out, "{:#}", merged([heading, table(properties, &[])]))?;
    Ok(())
}
