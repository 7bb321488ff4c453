//! `hermis schema`: the JSON Schema of composite files, with the standard models' parameters.
//!
//! It is for an editor's hints. It accepts all that `hermis check` does, and some more.

use std::io::Write;

use hermis_descriptor::{Case, Field, Shape};
use serde_json::{Map, Value, json};

fn table(properties: Value, required: &[&str]) -> Value {
    json!({ "type": "object", "properties": properties, "required": required, "additionalProperties": false })
}

fn typed(kind: impl Into<Value>, doc: &str) -> Value {
    json!({ "type": kind.into(), "description": doc })
}

/// One item, or a list of them.
fn some(item: Value) -> Value {
    json!({ "anyOf": [item, { "type": "array", "items": item }] })
}

fn fields(fields: &[Field], more: impl IntoIterator<Item = (String, Value)>) -> Value {
    let property = |field: &Field| {
        let mut schema = shape(&field.shape);
        schema["description"] = format!("{} ({})", field.doc, field.shape).trim().into();
        (field.name.clone(), schema)
    };
    // None is required, since a table of sites or a flag may give it.
    table(Map::from_iter(fields.iter().map(property).chain(more)).into(), &[])
}

fn choice(cases: &[Case]) -> Value {
    let (bare, named): (Vec<_>, Vec<_>) = cases.iter().partition(|case| case.bare);
    let kind = |case: &Case| json!({ "type": "string", "pattern": format!("^\\s*{}\\s*(\\(.*)?$", case.name) });
    let names = named.iter().flat_map(|case| {
        let mut whole = fields(&case.fields, [("kind".into(), kind(case))]);
        whole["required"] = json!(["kind"]);
        [kind(case), whole]
    });
    let examples = Vec::from_iter(named.iter().map(ToString::to_string));
    json!({ "anyOf": Vec::from_iter(names.chain(bare.iter().map(|case| shape(&case.fields[0].shape)))), "examples": examples })
}

fn shape(of: &Shape) -> Value {
    match of {
        Shape::Boolean => json!({ "type": "boolean" }),
        Shape::Unsigned => json!({ "type": "integer", "minimum": 0 }),
        Shape::Signed => json!({ "type": "integer" }),
        Shape::Number => json!({ "type": "number" }),
        Shape::Text => json!({ "type": "string" }),
        Shape::Duration | Shape::Rate => {
            json!({ "anyOf": [{ "type": "string", "pattern": "^\\s*[-+.0-9]" }, { "const": 0 }] })
        }
        Shape::Optional(inner) => shape(inner),
        Shape::Sequence(item) => {
            json!({ "anyOf": [some(shape(item)), { "$ref": "#/definitions/from-file" }] })
        }
        Shape::Table(item) => json!({ "type": "object", "additionalProperties": shape(item) }),
        Shape::Group(own) => fields(own, []),
        Shape::Choice(cases) => choice(cases),
    }
}

fn merged<const N: usize>(parts: [Value; N]) -> Value {
    Value::Object(
        parts.into_iter().filter_map(|part| part.as_object().cloned()).flatten().collect(),
    )
}

fn experiment() -> Value {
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
        "replications": count("How many to run, or with a precision at least."),
        "max-replications": count("With a precision, how many at most."),
        "first-replication": count("The number of the first."),
        "stop": table(stop, &["when", "every"]),
        "precision": some(precision),
    });
    table(properties, &[])
}

pub(super) fn write(out: &mut impl Write) -> anyhow::Result<()> {
    let mut models = Vec::new();
    for name in hermis_study::standard_models() {
        models.push(json!({
            "if": { "properties": { "model": { "const": name } }, "required": ["model"] },
            "then": { "properties": { "params": fields(&hermis_study::describe(name)?.parameters, []) } },
        }));
    }
    let federate = json!({
        "model": { "type": "string", "description": "std:NAME, a path, or a name in a model base.", "examples": Vec::from_iter(hermis_study::standard_models()) },
        "params": typed("object", "The model's parameters."),
        "count": typed(["integer", "string"], "Makes a group of so many, or of as many as another has."),
        "node": typed(["string", "array"], "With --nats, the node that runs it. A group may have several."),
        "rollback": typed("boolean", "If false, it runs only safe events under Time Warp."),
        "speculative-messages": typed("boolean", "If false, its messages wait until they are sure."),
    });
    let adapter = json!({ "from": { "type": "string" }, "to": { "type": "string" }, "fields": { "type": "object" } });
    let way = json!({
        "delay": typed(["string", "integer"], "The time from `from` to `to`. It may be random."),
        "return-delay": typed(["string", "integer"], "The time back."),
        "priority": typed("integer", "Of messages that arrive together, the higher comes first."),
        "pairing": { "enum": ["all", "in-order"], "description": "Which members of two groups are joined." },
        "via": typed("string", "A federate that sits on the link."),
        "adapt": some(table(adapter.clone(), &[])),
        "return-adapt": some(table(adapter, &[])),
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
    let columns = json!({ "columns": typed("object", "The column for each key."), "ignore": some(typed("string", "A column to leave out.")) });
    let ports = json!({ "from-port": { "type": "string" }, "to-port": { "type": "string" } });
    let size = |doc| typed("string", doc);
    let limits = json!({
        "memory": size("A federate's memories and tables."),
        "stack-size": size("The machine's stack that its nested calls may take."),
        "timeout": size("The processor time that it may spend on one instant."),
        "steps": typed("integer", "Zero-delay steps in one phase of one time."),
        "outputs": typed("integer", "Its messages, polls, observations and log lines in one instant."),
        "output-size": size("The bytes in those."),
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
        "experiment": experiment(),
        "federate": { "type": "object", "additionalProperties": merged([table(federate.clone(), &["model"]), json!({ "allOf": models })]) },
        "link": { "type": "array", "items": table(merged([ends, way.clone()]), &["from", "to"]) },
        "measure": { "type": "object", "additionalProperties": typed(["string", "number"], "An expression over measures.") },
        "scenario": { "type": "object", "additionalProperties": typed("object", "Keys to change.") },
        "site-table": some(table(merged([file.clone(), columns.clone(), federate]), &["file"])),
        "link-table": some(table(merged([file.clone(), columns, way, ports]), &["file"])),
        "limits": table(limits, &[]),
        "bases": some(typed("string", "A model base: a folder, or oci://HOST/PATH.")),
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
