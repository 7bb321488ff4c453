//! `init`, `schema`, `graph`, help and completions.

use std::collections::BTreeSet;
use std::path::Path;

use serde_json::Value;

use crate::replicating_and_stopping::shop;
use crate::support::harness::{Case, root};

/// The contents of all files below a folder.
fn contents(folder: &Path) -> BTreeSet<Vec<u8>> {
    let each = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    // `init` generates these two files.
    let each = each.filter(|path| !path.ends_with(".gitignore") && !path.ends_with("Cargo.toml"));
    each.flat_map(|path| {
        if path.is_dir() { contents(&path) } else { [std::fs::read(path).unwrap()].into() }
    })
    .collect()
}

#[test]
fn init_copies_out_every_example_and_replaces_nothing() {
    let case = Case::new("");
    for line in case.hermis(&["init", "--list"]).success().lines() {
        let name = line.split_whitespace().next().unwrap();
        let printed = case.hermis(&["init", name, &format!("all/{name}")]).success();
        let composite = printed.split("hermis run ").nth(1).unwrap().split(' ').next().unwrap();
        // Those with models to build have tests of their own.
        if !printed.contains("hermis build") {
            case.hermis(&["check", composite]).success();
        } else {
            std::fs::remove_file(case.path(&format!("all/{name}/.gitignore"))).unwrap();
        }
    }
    assert!(contents(&case.path("all")) == contents(&root().join("examples")));
    assert!(case.read("all/pc-supply-chain/cpus/Cargo.toml").contains("name = \"cpus\""));

    let case = case.with("sites.csv", "mine");
    case.hermis(&["init", "regional"]).failure(2, &["sites.csv exists"]);
    assert!(case.read("sites.csv") == "mine" && !case.path("composite.toml").exists());
    case.hermis(&["init", "beergame"]).failure(2, &["`beer-game`"]);
}

#[test]
fn the_schema_takes_each_composite_and_catches_slips() {
    let case = Case::new("");
    let schema = case.hermis(&["schema"]).success();
    let printed = case.with("schema.json", schema).python(&format!(
        "import json, pathlib, tomllib, jsonschema
schema = json.load(open('schema.json'))
kind = jsonschema.validators.validator_for(schema)
kind.check_schema(schema)
read = lambda text: json.loads(json.dumps(tomllib.loads(text), default=str))
paths = [path for folder in ['examples', 'tests/cases', 'benches', 'sdk/templates'] for path in pathlib.Path({:?}, folder).rglob('*.toml') if path.name not in ('Cargo.toml', 'terms.toml')]
for path in paths: kind(schema).validate(read(path.read_text()))
sound = next(path for path in paths if path.name == 'beer-game.toml').read_text()
for slip in ['[experimnt]', '[[link]]\\nfrm = 1', '[federate.x]\\nmodel = \"std:stock\"\\nparams.inital = 1']:
    assert not kind(schema).is_valid(read(sound + slip)), slip
print(len(paths))",
        root()
    ));
    assert!(printed.trim().parse::<u32>().unwrap() > 14);
}

#[test]
fn graphviz_draws_the_graph() {
    let case = shop("1d").and("federate.graph = { model = 'std:line', count = 2, params.station = [{ name = 'a', service = '1d', arrivals = '1d' }] }");
    let dot = case.hermis(&["graph", "chain.toml"]).success();
    let drawn = case.with("chain.dot", dot).tool("dot", &["-Tjson0", "chain.dot"]);
    let graph: Value = serde_json::from_str(&drawn).unwrap();
    let name = |index: &Value| graph["objects"][index.as_u64().unwrap() as usize]["name"].clone();
    let edges = graph["edges"].as_array().unwrap().iter();
    let edges = Vec::from_iter(edges.map(|edge| [name(&edge["tail"]), name(&edge["head"])]));
    assert_eq!(edges, [["market", "shop"], ["shop", "source"]]);
    assert_eq!(graph["objects"].as_array().unwrap().len(), 4);
    assert!(drawn.contains("2 × line") && drawn.contains("uniform(1d, 3d) back"), "{drawn}");
}

#[test]
fn each_command_has_examples_and_completions() {
    let case = Case::new("");
    let help = case.hermis(&["--help"]).success();
    let listed = help
        .split("Commands:\n")
        .nth(1)
        .unwrap()
        .lines()
        .map_while(|l| l.split_whitespace().next());
    let commands = Vec::from_iter(listed.filter(|name| *name != "help"));
    assert_eq!(commands.len(), 25);
    for command in commands {
        let help = case.hermis(&[command, "--help"]).success();
        assert!(
            help.split("\nExample").nth(1).unwrap().contains(&format!("hermis {command}")),
            "{help}"
        );
    }
    let script = case.hermis(&["completions", "bash"]).success();
    let ask = "source c.bash; COMP_WORDS=(hermis optimize --sub); COMP_CWORD=2
        _hermis hermis --sub optimize; echo ${COMPREPLY[@]}";
    assert_eq!(case.with("c.bash", script).tool("bash", &["-c", ask]), "--subject-to\n");
}

#[test]
fn no_color_takes_the_colour_out_of_help() {
    let has_colour = |variables: &[(&str, &str)]| {
        let case = Case::new("");
        let mut command = case.command(&["--help"]);
        command.env_remove("NO_COLOR").env("CLICOLOR_FORCE", "1").envs(variables.iter().copied());
        command.output().unwrap().stdout.contains(&0x1b)
    };
    assert!(has_colour(&[]) && !has_colour(&[("NO_COLOR", "1")]));
}

#[test]
fn a_closed_pipe_is_no_error() {
    let case = crate::comparing_and_optimising::with_scenarios();
    for arguments in [
        &["run", "chain.toml", "--out=out"][..],
        &["compare", "chain.toml", "--json"],
        &["graph", "chain.toml"],
        &["schema"],
        &["inspect", "std:stock"],
        &["completions", "zsh"],
        &["init", "--list"],
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = case.command(arguments).stdout(writer).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{arguments:?}: {output:?}");
    }
    assert!(case.path("out/manifest.json").exists());
}
