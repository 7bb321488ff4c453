//! Keys, packages and their terms.

use std::path::Path;

use crate::support::harness::{Case, MODES, Outcome, guest, holds};

pub(crate) const KEYS: [&str; 2] = ["--identity=user", "--trust=owner.pub"];
pub(crate) const TERMS: &str = "
    [sealed]
    marker-text = 'MARKER-sealed'
    marker-costs = { file = 'costs.csv', column = 'cost' }
    [settable]
    act = true
    share = { max = 2, default = 0.5 }
    lead-time = { min = '1d', max = '3d' }
    [disclose]
    ports = ['customer', 'disruption']
    measures = ['shipped', 'size', 'outages']";
pub(crate) const COST: f64 = 987_654.321;

impl Case {
    /// With the keys `owner`, `user` and `other`.
    pub(crate) fn with_keys(self) -> Self {
        for name in ["owner", "user", "other"] {
            self.hermis(&["keygen", "--out", name]).success();
        }
        self
    }

    pub(crate) fn pack(&self, model: &str, terms: &str, out: &str) -> Outcome {
        std::fs::write(self.path("terms.toml"), terms).unwrap();
        self.hermis(&[
            "pack",
            model,
            "--sign=owner",
            "--to=user.pub",
            "--terms=terms.toml",
            "--out",
            out,
        ])
    }
}

fn mill(terms: &str) -> Case {
    let costs = format!("cost,note\n{COST},MARKER-unread\n2,\n");
    let case = Case::market(10, "model = 'mill.hpk'").with_keys().with("costs.csv", costs);
    case.pack(&guest("secretive"), terms, "mill.hpk").success();
    case
}

pub(crate) fn has(bytes: &[u8], part: &[u8]) -> bool {
    bytes.windows(part.len()).any(|window| window == part)
}

#[track_caller]
pub(crate) fn has_no_marker(bytes: &[u8], place: impl std::fmt::Debug) {
    // The report's arrows have a `marker-end`.
    let lower =
        String::from_utf8_lossy(bytes).to_lowercase().replace("marker-end", "").into_bytes();
    let markers: [&[u8]; 4] = [b"marker-", b"marker of", b"987654", b"987,654"];
    assert!(
        !markers.iter().any(|marker| has(&lower, marker)) && !has(bytes, &COST.to_le_bytes()),
        "{place:?}"
    );
}

pub(crate) fn each_file(folder: &Path, visit: &mut impl FnMut(&Path, &[u8])) {
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            each_file(&path, visit)
        } else {
            visit(&path, &std::fs::read(&path).unwrap())
        }
    }
}

#[test]
fn a_package_runs_as_its_component_does_with_the_same_values() {
    let storm = "[federate.storm]\nmodel = 'std:disruption'\nparams = { at = ['1d', '2d'], duration = '1h' }";
    let link = ("link = [", "link = [{ from = 'storm.site', to = 'seller.disruption' }, ");
    let open = mill("").and(storm);
    let text = open.read("chain.toml").replace(link.0, link.1);
    let (open, bare) =
        (open.with("chain.toml", &text), Case::new(text.replace("mill.hpk", &guest("secretive"))));
    assert_eq!(open.results(&KEYS)["digest"], bare.json(&[])["digest"]);

    // With a port, a class and a measure left out, each of the others has a new index.
    let sealed = mill(TERMS).with("chain.toml", text);
    let results = sealed.results(&[&KEYS[..], &["--set=seller.lead-time=2d"]].concat());
    holds(&results, &[("seller.shipped", 10.0), ("seller.outages", 2.0), ("market.received", 8.0)]);
    assert_eq!(results["measures"]["seller"].as_object().unwrap().len(), 3);
    assert_eq!(sealed.series(&KEYS).points("seller.size").len(), 10);
    sealed.hermis(&[&["verify", "chain.toml"], &KEYS[..]].concat()).success();
}

#[test]
fn keys_may_be_in_utf_16_and_empty_terms_get_a_warning() {
    let mut case = mill("");
    assert!(case.pack("std:supplier", "", "open.hpk").stderr.contains("nothing is sealed"));
    for file in ["user", "owner.pub"] {
        let text = format!("\u{feff}{}", case.read(file).replace('\n', "\r\n"));
        case = case.with(file, Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)));
    }
    case.run(&KEYS).success();
}

#[test]
fn what_is_sealed_or_undisclosed_appears_nowhere() {
    let case = mill(TERMS);
    std::fs::create_dir(case.path("seen")).unwrap();
    let tried = |arguments: &[&str], status| {
        let mut command = case.command(&[arguments, &KEYS, &["--base=seen/base"]].concat());
        command.env("HERMIS_CACHE", case.path("seen/cache")).env("TMPDIR", case.path("seen"));
        let outcome = Outcome::of(command);
        assert_eq!(outcome.status, Some(status), "{arguments:?}: {}", outcome.stderr);
        let text = outcome.stdout + &outcome.stderr;
        has_no_marker(text.as_bytes(), &text);
        text
    };
    for mode in MODES {
        let run = |more: &[&str], status| {
            tried(&[&["run", "chain.toml", "--log=debug"], mode, more].concat(), status)
        };
        run(&["--out=seen/out", "--force", "--trace", "--profile", "--parts"], 0);
        assert!(
            run(&["--set=seller.act=panic", "--out=seen/failed", "--force"], 1)
                .contains("do not disclose why")
        );
        assert!(run(&["--set=seller.act=refuse"], 2).contains("refuses its `act`"));
        assert!(run(&["--set=seller.act=blame"], 2).contains("refuses its set-up"));
        run(&["--set=seller.act=overflow", "--json"], 0);
    }
    for arguments in [
        &["inspect", "mill.hpk"][..],
        &["check", "chain.toml"],
        &["verify", "chain.toml"],
        &["graph", "chain.toml"],
        &["test", "mill.hpk"],
        &["reproduce", "seen/out"],
        &["sweep", "chain.toml", "--vary=seller.share=1,2", "--out=seen/sweep"],
        &["export", "chain.toml", "--hla", "--out=seen/fom"],
        &["publish", "mill.hpk", "mill@1.0.0"],
        &["search", "--json"],
        &["search", "--tree"],
    ] {
        tried(arguments, 0);
    }
    // A mistake lists what there is.
    tried(&["check", "chain.toml", "--set=seller.x=1"], 2);
    tried(&["check", "chain.toml", "--set=link.0.to=seller.x"], 2);
    tried(&["check", "chain.toml", "--set=measure.x=seller.x"], 2);
    let mut encrypted = 0;
    each_file(&case.path("seen"), &mut |path, bytes| {
        has_no_marker(bytes, path);
        encrypted += usize::from(
            path.starts_with(case.path("seen/cache")) && bytes.starts_with(b"age-encryption"),
        );
    });
    assert!(encrypted > 0);

    // The same search finds them where the model is bare.
    let bare = Case::market(1, &format!("model = '{}'", guest("secretive")));
    let mut command = bare.command(&["run", "chain.toml"]);
    command.env("HERMIS_CACHE", bare.path("cache"));
    assert!(Outcome::of(command).stderr.contains("MARKER-in-code"));
    let mut found = false;
    each_file(&bare.path("cache"), &mut |_, bytes| found |= has(bytes, b"MARKER-in-code"));
    assert!(found);
}

#[test]
fn a_disclosed_log_shows_from_its_level_on() {
    let case = mill(&format!("{TERMS}\nlog = 'warning'"));
    let printed = case
        .run(&[&KEYS[..], &["--log=debug", "--set=seller.act=warn", "--until=1d"]].concat())
        .stderr;
    assert_eq!(printed, "[0s seller] warning: running low\n");
    case.run(&[&KEYS[..], &["--set=seller.act=refuse"]].concat()).failure(2, &["MARKER-in-code"]);
}

#[test]
fn each_refusal_has_its_reason() {
    let case = mill(TERMS);
    let refused =
        |arguments: &[&str], phrase| case.run(arguments).failure(2, &["chain.toml:", phrase]);
    refused(&["--identity=user"], "its signer is not trusted: SHA256:");
    refused(&["--identity=user", "--trust=other.pub"], "which calls itself `owner`");
    refused(&["--trust=owner.pub"], "it is encrypted");
    refused(&["--identity=other", "--trust=."], "it is meant for someone else");
    case.run(&["--identity=other", "--identity=user", "--trust=."]).success();

    let whole = std::fs::read(case.path("mill.hpk")).unwrap();
    for at in [3, 40, whole.len() / 2, whole.len() - 50] {
        let mut changed = whole.clone();
        changed[at] ^= 1;
        std::fs::write(case.path("mill.hpk"), changed).unwrap();
        refused(&KEYS, "damaged");
    }
    for (terms, phrase) in [
        ("expires = 2020-02-29", "it expired on 2020-02-29"),
        ("rights = ['view']", "no right to run it"),
        ("couple-with = ['stock']", "do not let it be linked to a `demand`"),
    ] {
        case.pack(&guest("secretive"), terms, "mill.hpk").success();
        refused(&KEYS, phrase);
    }
    case.pack(
        &guest("secretive"),
        "expires = 9999-01-01\ncouple-with = 'demand'\nrights = 'run'",
        "mill.hpk",
    )
    .success();
    case.run(&KEYS).success();
    case.hermis(&[&["inspect", "mill.hpk"], &KEYS[..]].concat()).failure(2, &["no right to view"]);
    assert!(!has(&std::fs::read(case.path("mill.hpk")).unwrap(), b"customer"));
}

#[test]
fn users_may_set_only_what_is_offered_and_within_its_range() {
    let case = mill(TERMS);
    for (set, phrase) in [
        ("share=2.5", "at least 0 and at most 2"),
        ("lead-time=4d", "at least 1d and at most 3d"),
        ("lead-time=['2d', '1h']", "out of range"),
        ("lead-time=exponential(2d)", "not one of the choices"),
        ("marker-text=x", "has no parameter"),
    ] {
        case.run(&[&KEYS[..], &[&format!("--set=seller.{set}")]].concat()).failure(2, &[phrase]);
    }
}

#[test]
fn sealed_dates_bind_the_start() {
    let case = Case::new("experiment.until = '5d'\nfederate.market.model = 'm.hpk'\nfederate.source.model = 'std:supplier'
        link = [{ from = 'market.supplier', to = 'source.customer' }]");
    let case = case.with_keys().with("sales.csv", "date,quantity\n2025-03-02,4\n2025-03-09,7\n");
    case.pack("std:demand", "start = 2025-03-01\nsealed.history = { file = 'sales.csv' }", "m.hpk")
        .success();
    case.run(&KEYS).failure(2, &["count from 2025-03-01"]);
    holds(
        &case.json(&[&KEYS[..], &["--set=experiment.start=2025-03-01"]].concat()),
        &[("market.ordered", 4.0)],
    );
}

#[test]
fn mistakes_in_terms_are_named_with_their_place() {
    let case = Case::new("").with_keys();
    for (terms, phrase) in [
        ("expirs = 2030-01-01", "did you mean `expires`"),
        ("expires = 'soon'", "a date"),
        ("rights = ['sell']", "no right `sell`"),
        ("sealed.shar = 1", "did you mean `share`"),
        ("sealed.share = -1", "out of range"),
        ("settable.share = { min = 2 }", "add a `default`"),
        ("settable.act = { max = 2 }", "cannot be given a range"),
        ("settable.act = true\nsealed.act = 'x'", "`act` is sealed"),
        ("disclose.ports = []", "`customer` must be linked"),
        ("disclose.measures = ['shiped']", "did you mean `shipped`"),
        ("disclose.log = 'all'", "no level `all`"),
    ] {
        case.pack(&guest("secretive"), terms, "m.hpk").failure(2, &["terms.toml:1:", phrase]);
    }
    assert!(!case.path("m.hpk").exists());
    case.pack(&guest("secretive"), "", "owner").failure(2, &["owner exists already"]);
    case.hermis(&["keygen", "--out=owner"]).failure(2, &["owner exists already"]);
    case.run(&["--trust=owner"]).failure(2, &["owner:1 is a private key"]);
    case.run(&["--identity=owner.pub"]).failure(2, &["no Ed25519 private key"]);
}

/// OpenSSH makes one key and checks the signature, and age decrypts.
#[test]
fn the_formats_are_those_of_openssh_and_age() {
    use std::os::unix::fs::MetadataExt;
    let case = Case::market(3, "model = 'm.hpk'");
    case.tool("ssh-keygen", &["-q", "-t", "ed25519", "-N", "", "-f", "user"]);
    let printed = case.hermis(&["keygen", "--out=owner"]).success();
    assert!(
        printed
            .contains(case.tool("ssh-keygen", &["-l", "-f", "owner"]).split(' ').nth(1).unwrap())
    );
    assert_eq!(std::fs::metadata(case.path("owner")).unwrap().mode() & 0o777, 0o600);
    let source = "\0/home/jo/mill/src/lib.rs\0";
    let extra = format!(
        "(func $costing) (data (i32.const 9000) {:?}) (@custom \".debug_info\" \"dwarf\")",
        source
    )
    .replace("\\0", "\\00");
    let component =
        crate::support::probe::Probe { extra: extra.leak(), ..Default::default() }.component();
    let case = case.with("probe.wasm", &component);
    let packed = case.pack("probe.wasm", "", "m.hpk");
    assert!(packed.stderr.contains("/home/jo/mill/src/lib.rs"), "{}", packed.stderr);
    packed.success();

    let package = std::fs::read(case.path("m.hpk")).unwrap();
    let after =
        |at: usize| at + 8 + u64::from_le_bytes(*package[at..].first_chunk().unwrap()) as usize;
    let (contents, signature) =
        (after("hermis-package 1\n".len()), after(after("hermis-package 1\n".len())));
    let signers = format!("owner {}", case.read("owner.pub"));
    let case = case
        .with("signed", &package[..signature])
        .with("sig", &package[signature..])
        .with("signers", signers);
    let case = case.with("secret", &package[contents + 8..signature]);
    case.tool("sh", &["-c", "ssh-keygen -Y verify -f signers -I owner -n hermis-package -s sig < signed && age -d -i user -o plain secret"]);
    let plain = std::fs::read(case.path("plain")).unwrap();
    for part in [&b"costing"[..], b"dwarf", b"processed-by"] {
        assert!(has(&component, part) && !has(&plain, part), "{}", String::from_utf8_lossy(part));
    }
    // A path is the model's data like any other, so it is warned of and stays.
    assert!(has(&plain, source.as_bytes()) && has(&plain, b"token"));
}

#[test]
fn a_model_in_python_still_runs_when_it_is_stripped() {
    let case =
        Case::market(20, &format!("model = '{}'", *crate::building_models::IN_PYTHON)).with_keys();
    case.pack(&crate::building_models::IN_PYTHON, "", "m.hpk").success();
    let packed = [&KEYS[..], &["--set=seller.model=m.hpk"]].concat();
    assert_eq!(case.json(&packed)["digest"], case.json(&[])["digest"]);
    // The market warns that it gets nothing, and all that the package prints stays hidden.
    let log = case.run(&[&packed[..], &["--set=seller.act=show"]].concat()).stderr;
    assert!(log.starts_with("warning: `market`") && log.lines().count() == 2, "{log}");
}
