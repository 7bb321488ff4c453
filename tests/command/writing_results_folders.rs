//! `--out`, `--resume` and `reproduce`.

use std::process::Stdio;
use std::time::Duration;

use serde_json::Value;

use crate::comparing_and_optimising::with_scenarios;
use crate::replicating_and_stopping::shop;
use crate::support::harness::{Case, guest, measure, rows, values};

const TABLES: [&str; 3] = ["summary.csv", "measures.csv", "series.csv"];

fn saved(case: &Case, name: &str) -> Value {
    serde_json::from_str(&case.read(name)).unwrap()
}

#[test]
fn the_tables_hold_what_the_json_does() {
    let case = shop("20d").and("experiment.start = 2024-02-27");
    let printed = case.run(&["--out=out", "--json", "--replications=4", "--trace"]).success();
    assert_eq!(case.read("out/results.json"), printed);
    let results = saved(&case, "out/results.json");
    let column = |file: &str, name: &str| {
        let rows = rows(&case.read(file)).into_iter();
        let costs = rows.filter(|row| row["federate"] == "shop" && row["measure"] == "cost");
        Vec::from_iter(costs.map(|row| row[name].parse::<f64>().unwrap()))
    };
    assert_eq!(column("out/measures.csv", "value"), values(&results["measures"]["shop"]["cost"]));
    assert_eq!(column("out/summary.csv", "mean"), [measure(&results, "shop.cost")]);

    // The first three replications have a history.
    let trace = rows(&case.read("out/trace.csv"));
    let ordered = ["1", "2", "3", "4"].map(|number| {
        let sent =
            trace.iter().filter(|row| row["sender"] == "market" && row["replication"] == number);
        sent.count() as f64
    });
    assert_eq!(ordered[..3], values(&results["measures"]["market"]["orders"])[..3]);
    assert_eq!(ordered[3], 0.0);
    let series = rows(&case.read("out/series.csv"));
    let leap_day = series.iter().find(|row| row["time"].parse() == Ok(2.0)).unwrap();
    assert!(leap_day["date"].starts_with("2024-02-29"), "{leap_day:?}");
}

#[test]
fn earlier_results_are_replaced_only_by_force_and_only_by_finished_ones() {
    let case = Case::market(9, &format!("model = '{}'", guest("hoarder")));
    let printed = case.run(&["--out=out", "--json"]).success();
    let case = case.with("out/notes.txt", "mine");
    case.run(&["--out=out", "--seed=2"]).failure(2, &["--force"]);
    let fault = ["--out=out", "--force", "--until=900d", "--set=limits.memory=8MiB"];
    case.run(&fault).failure(1, &["memory"]);
    assert_eq!(case.read("out/results.json"), printed);
    case.hermis(&["reproduce", "out"]).success();

    case.run(&["--out=out", "--force", "--seed=2"]).success();
    assert_eq!(saved(&case, "out/manifest.json")["seed"], 2);
    assert_eq!(case.read("out/notes.txt"), "mine");
}

#[test]
fn each_command_is_reproduced_from_the_copies_alone() {
    for command in [
        &["run", "chain.toml", "--seed=5", "--scenario=dear", "--set=shop.initial=2"][..],
        &["compare", "chain.toml", "--replications=2"],
        &["sweep", "chain.toml", "--table=designs.csv"],
        &["optimize", "chain.toml", "--vary=shop.initial=1..3", "--minimize=total"],
    ] {
        let case = with_scenarios()
            .and("federate.own.model = 'own.wasm'")
            .with("own.wasm", std::fs::read(guest("rogue")).unwrap())
            .with("sales.csv", "units\n3\n9\n")
            .with("designs.csv", "shop.initial\n1\n2\n");
        let sales = "--set=market.quantity={ file = 'sales.csv', column = 'units' }";
        case.hermis(&[command, &["--out=out", sales]].concat()).success();
        for name in ["chain.toml", "own.wasm", "sales.csv", "designs.csv"] {
            std::fs::remove_file(case.path(name)).unwrap();
        }
        std::fs::rename(case.path("out"), case.path("moved")).unwrap();
        let digest = saved(&case, "moved/results.json")["digest"].clone();
        let printed = case.hermis(&["reproduce", "moved"]).success();
        assert!(printed.contains(digest.as_str().unwrap()), "{printed}");
    }
}

#[test]
fn reproduce_notices_any_change() {
    let case = shop("9d");
    let digest = case.json(&["--out=out"])["digest"].clone();
    let manifest = case.read("out/manifest.json");
    let case =
        case.with("out/manifest.json", manifest.replace(digest.as_str().unwrap(), &"0".repeat(32)));
    case.hermis(&["reproduce", "out"]).failure(1, &[digest.as_str().unwrap()]);

    let case = case.with("out/manifest.json", manifest.replace("\"format\": 1", "\"format\": 99"));
    case.hermis(&["reproduce", "out"]).failure(2, &["99"]);
    let case = case.with("out/manifest.json", &manifest);
    let copies =
        std::fs::read_dir(case.path("out/inputs")).unwrap().map(|each| each.unwrap().path());
    for copy in Vec::from_iter(copies) {
        let bytes = std::fs::read(&copy).unwrap();
        std::fs::write(&copy, [&bytes[..], b"\n"].concat()).unwrap();
        case.hermis(&["reproduce", "out"])
            .failure(2, &[copy.file_name().unwrap().to_str().unwrap()]);
        std::fs::write(&copy, bytes).unwrap();
    }
    case.hermis(&["reproduce", "out"]).success();
    case.hermis(&["reproduce", "."]).failure(2, &["manifest.json"]);
}

/// Starts a run, and ends it with a signal once it has kept some more replications.
#[cfg(unix)]
fn interrupt(case: &Case, arguments: &[&str], signal: &str) {
    let kept =
        || std::fs::read(case.path("out/unfinished/journal")).map_or(0, |bytes| lines(&bytes));
    let enough = kept() + 6;
    let mut child = case.command(arguments).stdout(Stdio::null()).spawn().unwrap();
    while kept() < enough {
        assert!(child.try_wait().unwrap().is_none(), "it ended first");
        std::thread::sleep(Duration::from_millis(1));
    }
    case.tool("sh", &["-c", &format!("kill -s {signal} {}", child.id())]);
    assert!(!child.wait().unwrap().success());
    assert!(!case.path("out/results.json").exists() && !case.path("out/manifest.json").exists());
}

#[cfg(unix)]
fn lines(bytes: &[u8]) -> usize {
    bytes.split(|byte| *byte == b'\n').count()
}

#[cfg(unix)]
#[test]
fn a_killed_run_resumes_to_the_results_of_an_unbroken_one() {
    let case = shop("400d");
    let run = ["run", "chain.toml", "--replications=120"];
    let with = |more: &[&'static str]| [&run[..], more].concat();
    case.hermis(&with(&["--out=whole"])).success();
    interrupt(&case, &with(&["--out=out", "--threads=1"]), "KILL");
    case.hermis(&with(&["--out=out"])).failure(2, &["--resume"]);
    case.hermis(&with(&["--out=out", "--resume", "--seed=2"])).failure(2, &["--force"]);

    // As if the kill had come in the middle of a write, and the disk had changed a figure.
    let mut journal = case.read("out/unfinished/journal");
    journal.truncate(journal.len() - 20);
    journal.insert(journal.match_indices("\"cost\":").nth(3).unwrap().0 + 7, '9');
    let case = case.with("out/unfinished/journal", journal);
    interrupt(&case, &with(&["--out=out", "--resume", "--mode=optimistic"]), "TERM");
    case.hermis(&with(&["--out=out", "--resume"])).success();

    let [whole, resumed] = ["whole", "out"].map(|out| saved(&case, &format!("{out}/results.json")));
    assert!(resumed["engine"]["resumed"].as_u64() > Some(6), "{}", resumed["engine"]);
    assert_eq!((&resumed["digest"], &resumed["measures"]), (&whole["digest"], &whole["measures"]));
    for table in TABLES {
        assert!(
            case.read(&format!("out/{table}")) == case.read(&format!("whole/{table}")),
            "{table}"
        );
    }
    assert!(!case.path("out/unfinished").exists());
}

#[cfg(unix)]
#[test]
fn a_search_is_not_resumed_on_data_that_have_changed() {
    let sales = |units: u32| format!("units\n{}", format!("{units}\n").repeat(400));
    let case = shop("400d").with("a.csv", sales(5)).with("b.csv", sales(6)).with("c.csv", sales(7));
    let search = [
        "optimize",
        "chain.toml",
        "--set=market.quantity={ file = 'a.csv', column = 'units' }",
        "--vary=market.quantity.file=b.csv,c.csv",
        "--minimize=shop.cost",
        "--replications=100",
        "--out=out",
        "--resume",
    ];
    interrupt(&case, &search, "KILL");
    case.with("b.csv", sales(9)).hermis(&search).failure(2, &["b.csv has changed"]);
}

#[test]
fn resuming_a_finished_experiment_ends_as_that_did() {
    let case = shop("5d");
    let search = ["optimize", "chain.toml", "--vary=shop.initial=1,2", "--minimize=shop.cost"];
    let search =
        [&search[..], &["--subject-to=shop.cost < 0", "--out=search", "--resume"]].concat();
    for _ in 0..2 {
        case.hermis(&search).failure(1, &[]);
    }
    let run = ["--out=out", "--resume", "--json"];
    assert_eq!(case.run(&run).success(), case.run(&run).success());
    std::fs::remove_file(case.path("out/summary.csv")).unwrap();
    case.run(&run).failure(2, &["summary.csv is missing"]);
}

#[cfg(unix)]
#[test]
fn no_file_is_harmed_but_the_folders_own() {
    for link in ["unfinished", "unfinished/journal", "inputs", "results.json"] {
        let case = shop("5d").with("mine", "precious");
        let link = case.path("out").join(link);
        std::fs::create_dir_all(link.parent().unwrap()).unwrap();
        std::os::unix::fs::symlink(case.path("mine"), link).unwrap();
        case.run(&["--out=out", "--force"]).failure(2, &["is a link"]);
        assert_eq!(case.read("mine"), "precious");
    }
    let case = shop("5d").with("trace.csv", "units\n1\n");
    let data = "--set=market.quantity={ file = 'trace.csv', column = 'units' }";
    case.run(&[data, "--out=.", "--force"]).failure(2, &["trace.csv, an input"]);

    std::fs::create_dir_all(case.path("out/unfinished")).unwrap();
    let held = std::fs::File::create(case.path("out/unfinished/journal")).unwrap();
    held.lock().unwrap();
    case.run(&["--out=out", "--force"]).failure(2, &["another hermis"]);
}

#[test]
fn a_spreadsheet_takes_no_text_for_a_formula() {
    let names = ["=1+1", "+A1", "-A1", "@SUM(A1)"];
    let case =
        shop("3d").with("designs.csv", format!("name,shop.initial\n{},1\n", names.join(",1\n")));
    case.hermis(&["sweep", "chain.toml", "--table=designs.csv", "--out=out"]).success();
    for table in &TABLES[..2] {
        let mut written = Vec::from_iter(
            rows(&case.read(&format!("out/{table}")))
                .into_iter()
                .map(|row| row["scenario"].clone()),
        );
        written.dedup();
        assert_eq!(written, names.map(|name| format!("'{name}")));
    }
}
