//! Model bases: publishing, searching and pinning, in a folder and in a real registry.

use serde_json::Value;

use crate::signing_and_sealing::KEYS;
use crate::support::harness::{Case, Outcome, guest, measure};
use crate::support::server::{Process, free_port};

/// A warehouse has the measure `shipped` alone, and a supplier others.
fn is_warehouse(results: &Value) -> bool {
    results["measures"]["seller"].as_object().unwrap().len() == 1
}

fn names(found: &str) -> Vec<String> {
    let found: Value = serde_json::from_str(found).unwrap();
    let name = |it: &Value| {
        format!("{}@{}", it["name"].as_str().unwrap(), it["version"].as_str().unwrap())
    };
    found["models"].as_array().unwrap().iter().map(name).collect()
}

/// What each kind of base must do.
fn serves(case: &Case, hermis: impl Fn(&[&str]) -> Outcome) {
    let run = |more: &[&str]| -> Value {
        serde_json::from_str(&hermis(&[&["run", "chain.toml", "--json"], more].concat()).success())
            .unwrap()
    };
    hermis(&["run", "chain.toml"]).failure(2, &["no model `acme/store`", "hermis search"]);
    for (model, name) in [
        (&*guest("warehouse"), "acme/store@1.2.0"),
        ("std:supplier", "acme/store@2.0.0"),
        ("std:supplier", "acme/store@3.0.0-rc.1"),
    ] {
        assert!(hermis(&["publish", model, name]).success().starts_with("Published"));
    }
    assert!(hermis(&["publish", "std:supplier", "acme/store@2.0.0"]).success().contains("already"));
    hermis(&["publish", "std:stock", "acme/store@2.0.0"]).failure(2, &["never changes"]);
    assert!(
        is_warehouse(&run(&["--out=out"]))
            && !is_warehouse(&run(&["--set=seller.model=acme/store"]))
    );
    hermis(&["run", "chain.toml", "--set=seller.model=acme/store@1.3"])
        .failure(2, &["it has 3.0.0-rc.1, 2.0.0, 1.2.0"]);

    // A newer version is not taken until it is asked for.
    hermis(&["publish", "std:supplier", "acme/store@1.10.0"]).success();
    let hash = case.tool("sha256sum", &[&guest("warehouse")]);
    assert!(is_warehouse(&run(&[])) && case.read("chain.lock").contains(&hash[..64]));
    assert!(is_warehouse(&run(&["--set=seller.model=acme/store@1.2.0"])));
    hermis(&["pull", "chain.toml", "--update"]).success();
    assert!(!is_warehouse(&run(&[])) && case.read("chain.lock").contains("1.10.0"));
    case.hermis(&["reproduce", "out"]).success();

    hermis(&["pull", "acme/store@1.2.0"]).success();
    assert_eq!(
        std::fs::read(case.path("acme-store.wasm")).unwrap(),
        std::fs::read(guest("warehouse")).unwrap()
    );
    hermis(&["pull", "acme/store"]).failure(2, &["acme-store.wasm exists already"]);

    case.pack(&guest("warehouse"), "", "w.hpk").success();
    hermis(&["publish", "w.hpk", "sealed@0.1.0"]).success();
    assert!(is_warehouse(&run(&[&KEYS[..], &["--set=seller.model=sealed"]].concat())));
    assert_eq!(
        names(&hermis(&["search", "--json"]).success()),
        ["acme/store@2.0.0", "sealed@0.1.0"]
    );
    assert_eq!(names(&hermis(&["search", "--json", "--all-versions", "store"]).success()).len(), 4);
}

fn shop() -> Case {
    Case::market(10, "model = 'acme/store@1'").with_keys()
}

#[test]
fn a_folder_is_a_base_and_the_users_own_is_the_default() {
    let case = shop();
    serves(&case, |arguments| case.hermis(arguments));
    let base = "--base=data/hermis/models";
    let case = case.with(
        "data/hermis/models/acme/store/1.10.0/model",
        std::fs::read(guest("warehouse")).unwrap(),
    );
    case.run(&[base]).failure(2, &["has changed since it was published"]);
    // A base that changes the card too is caught by the lock.
    std::fs::remove_dir_all(case.path("data/hermis/models/acme/store/1.10.0")).unwrap();
    case.run(&[base]).failure(2, &["1.10.0, which is pinned"]);
    case.hermis(&["publish", &guest("warehouse"), "acme/store@1.10.0", base]).success();
    case.run(&[base]).failure(2, &["is not the model that chain.lock pins"]);
}

#[test]
fn a_registry_is_a_base_behind_its_usual_log_in() {
    let (case, port) = (shop(), free_port());
    let config = format!("version: 0.1\nstorage: {{ filesystem: {{ rootdirectory: blobs }} }}\nhttp: {{ addr: '127.0.0.1:{port}' }}
auth: {{ htpasswd: {{ realm: test, path: users }} }}");
    // That is `ann:secret`, as bcrypt and as `docker login` would store it.
    let login =
        format!(r#"{{ "auths": {{ "127.0.0.1:{port}": {{ "auth": "YW5uOnNlY3JldA==" }} }} }}"#);
    let case = case
        .with("registry.yml", config)
        .with("users", "ann:$2y$05$XwwjiFAGrzcn4UhrCznDgOL86TdXP.ZX.9kDyWR.GWaoNaGwd1ymK")
        .with("config.json", login);
    let registry =
        Process::listening(case.program("docker-registry", &["serve", "registry.yml"]), port);
    let base = format!("--base=oci://127.0.0.1:{port}/models");
    let hermis = |arguments: &[&str], logins: &str| {
        let mut command = case.command(&[arguments, &[&base]].concat());
        command.env("DOCKER_CONFIG", case.path(logins)).env("HERMIS_CACHE", case.path("cache"));
        Outcome::of(command)
    };
    for arguments in [&["search"][..], &["publish", "std:stock", "s@1.0.0"], &["run", "chain.toml"]]
    {
        hermis(arguments, "none").failure(2, &["does not let you in", "docker login"]);
    }
    serves(&case, |arguments| hermis(arguments, ""));

    let manifest = case.python(&format!(
        "import urllib.request as r
headers = {{'Authorization': 'Basic YW5uOnNlY3JldA==', 'Accept': 'application/vnd.oci.image.manifest.v1+json'}}
print(r.build_opener(r.ProxyHandler({{}})).open(r.Request('http://127.0.0.1:{port}/v2/models/acme/store/manifests/1.2.0', headers=headers)).read().decode())"
    ));
    let manifest: Value = serde_json::from_str(&manifest).unwrap();
    assert_eq!(
        [&manifest["config"]["mediaType"], &manifest["layers"][0]["mediaType"]],
        ["application/vnd.wasm.config.v0+json", "application/wasm"]
    );

    drop(registry);
    assert_eq!(
        measure(
            &serde_json::from_str(&hermis(&["run", "chain.toml", "--json"], "").success()).unwrap(),
            "market.received"
        ),
        10.0
    );
    hermis(&["search"], "").failure(2, &["the registry 127.0.0.1", "refused"]);
}

#[test]
fn pull_pins_files_too() {
    let case = Case::market(3, "model = 'w.wasm'")
        .with("w.wasm", std::fs::read(guest("warehouse")).unwrap());
    case.run(&[]).success();
    assert!(!case.path("chain.lock").exists());
    case.hermis(&["pull", "chain.toml"]).success();
    let case = case.with("w.wasm", std::fs::read(guest("foundry")).unwrap());
    case.run(&[]).failure(2, &["w.wasm is not the model that chain.lock pins", "--update"]);
    case.hermis(&["pull", "chain.toml", "--update"]).success();
    case.run(&[]).success();
    case.with("chain.lock", "format = 2\nmodel = []").run(&[]).failure(2, &["newer hermis"]);
}

#[test]
fn search_goes_by_each_taxonomy() {
    let case = Case::new("");
    let hermis = |arguments: &[&str]| case.hermis(&[arguments, &["--base=base"]].concat());
    for (model, name, detail) in [
        ("std:stock", "stock", "3"),
        ("std:supplier", "source", "1"),
        (&guest("courier"), "courier", "2"),
        (&guest("warehouse"), "warehouse", "1"),
    ] {
        hermis(&["publish", model, &format!("{name}@1.0.0"), "--detail", detail]).success();
    }
    for (arguments, expected) in [
        (&["--type=stock"][..], "stock"),
        (&["--faces=supplier"], "courier stock"),
        (&["--faces=supplier", "--faces=disruption"], "stock"),
        (&["--entity=order"], "courier source stock warehouse"),
        (&["--entity=rush-order"], "courier"),
        (&["--measure=fill-rate"], "stock"),
        (&["--detail=2"], "courier stock"),
        (&["PICKING"], "warehouse"),
        (&["--type=stock", "--detail=4"], ""),
    ] {
        let found = names(&hermis(&[&["search", "--json"], arguments].concat()).success());
        assert_eq!(found.join(" ").replace("@1.0.0", ""), expected, "{arguments:?}");
    }

    // The same type with fewer ports is of the parent class.
    let case = Case::new("").with_keys();
    let hermis = |arguments: &[&str]| case.hermis(&[arguments, &["--base=base"]].concat());
    case.pack("std:supplier", "disclose.ports = 'customer'", "few.hpk").success();
    for (model, name) in [
        ("few.hpk", "few@1.0.0"),
        ("std:supplier", "all@1.0.0"),
        (&guest("courier"), "courier@1.0.0"),
    ] {
        hermis(&["publish", model, name]).success();
    }
    let tree = hermis(&["search", "--tree"]).success();
    assert!(tree.contains("  supplier\n    faces customer: few@1.0.0\n      faces customer, disruption: all@1.0.0\n"), "{tree}");
    assert!(tree.contains("}: 3 models\n    rush-order {"), "{tree}");

    std::fs::write(case.path("base/all/1.0.0/card.json"), "{").unwrap();
    let outcome = hermis(&["search", "--json"]);
    assert!(
        outcome.stderr.contains("all@1.0.0 in base: its card is damaged")
            && names(&outcome.stdout).len() == 2
    );
    for name in ["../up@1.0.0", "Big@1.0.0", "a@1", "a@1.0.0+b"] {
        hermis(&["publish", "std:stock", name]).failure(2, &[]);
    }
}
