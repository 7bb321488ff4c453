//! A real registry behind a front that pages its lists, wants tokens and limits uploads.

use std::os::unix::fs::PermissionsExt;

use crate::support::harness::{Case, Outcome, root};
use crate::support::server::{Process, free_port};

struct Hosted {
    case: Case,
    port: u16,
    _servers: [Process; 2],
}

impl Hosted {
    fn new(flags: &[&str]) -> Self {
        let (port, inner) = (free_port(), free_port());
        let config = format!(
            "version: 0.1\nstorage: {{ filesystem: {{ rootdirectory: blobs }} }}\nhttp: {{ addr: '127.0.0.1:{inner}' }}"
        );
        let case = Case::new("").with("registry.yml", config);
        let registry =
            Process::listening(case.program("docker-registry", &["serve", "registry.yml"]), inner);
        let mut front = case.program("python3", &[]);
        front.arg(root().join("tests/command/support/registry_front.py"));
        front.args([port.to_string(), inner.to_string()]).args(flags);
        let hosted = Self { _servers: [registry, Process::listening(front, port)], case, port };
        hosted.log_in(r#"{ "auths": { "HOST": { "auth": "YW5uOnNlY3JldA==" } } }"#);
        hosted
    }

    fn log_in(&self, config: &str) {
        let config = config.replace("HOST", &format!("127.0.0.1:{}", self.port));
        std::fs::write(self.case.path("config.json"), config).unwrap();
    }

    fn hermis(&self, arguments: &[&str]) -> Outcome {
        let base = format!("--base=oci://127.0.0.1:{}/models", self.port);
        let mut command = self.case.command(&[arguments, &[&base]].concat());
        command.env("DOCKER_CONFIG", self.case.path("")).env("PATH", self.case.path(""));
        Outcome::of(command)
    }
}

#[test]
fn lists_are_followed_to_their_end_with_a_catalogue_or_without() {
    for flags in [&[][..], &["no-catalogue"], &["no-catalogue", "no-links"]] {
        let hosted = Hosted::new(flags);
        if !flags.is_empty() {
            hosted.hermis(&["search"]).failure(2, &["no catalogue", "no index"]);
        }
        let long = format!("{}@1.0.0", "long".repeat(40));
        for name in
            ["a@1.0.0", "a@1.1.0", "a@1.2.0", "a@1.3.0", "a@2.0.0", "b/c@1.0.0", "d@1.0.0", &long]
        {
            hosted.hermis(&["publish", "std:events", name]).success();
        }
        let found: serde_json::Value =
            serde_json::from_str(&hosted.hermis(&["search", "--json"]).success()).unwrap();
        let models = found["models"].as_array().unwrap();
        assert_eq!(
            (models.len(), &models[0]["version"], &models[1]["name"]),
            (4, &"2.0.0".into(), &"b/c".into())
        );
    }
}

#[test]
fn a_published_version_is_not_overwritten_when_its_tag_is_not_listed() {
    let hosted = Hosted::new(&["stale-tags"]);
    hosted.hermis(&["publish", "std:events", "a@1.0.0"]).success();
    hosted.hermis(&["publish", "std:data", "a@1.0.0"]).failure(2, &["never changes"]);
}

#[test]
fn a_large_model_goes_in_chunks_of_the_size_that_is_wanted() {
    let hosted = Hosted::new(&[]);
    // A custom section of 12 MiB, with an empty name.
    let mut model = std::fs::read(root().join("host/study/models/events.wasm")).unwrap();
    model.extend([0, 0x80, 0x80, 0x80, 6].into_iter().chain(std::iter::repeat_n(0, 12 << 20)));
    std::fs::write(hosted.case.path("large.wasm"), &model).unwrap();
    hosted.hermis(&["publish", "large.wasm", "large@1.0.0"]).success();
    hosted.hermis(&["pull", "large", "--out=back.wasm"]).success();
    assert!(std::fs::read(hosted.case.path("back.wasm")).unwrap() == model);
}

#[test]
fn identity_tokens_and_credential_helpers_log_in() {
    let hosted = Hosted::new(&[]);
    hosted
        .log_in(r#"{ "auths": { "HOST": { "auth": "MDAwMDo=", "identitytoken": "identity" } } }"#);
    hosted.hermis(&["publish", "std:events", "a@1.0.0"]).success();

    hosted.log_in(r#"{ "auths": { "HOST": {} }, "credsStore": "safe" }"#);
    hosted
        .hermis(&["search"])
        .failure(2, &["`docker-credential-safe` is not installed", "does not let you in"]);
    let helper = hosted.case.path("docker-credential-safe");
    std::fs::write(
        &helper,
        "#!/bin/sh\necho '{ \"Username\": \"<token>\", \"Secret\": \"identity\" }'",
    )
    .unwrap();
    std::fs::set_permissions(helper, std::fs::Permissions::from_mode(0o755)).unwrap();
    assert!(hosted.hermis(&["search"]).success().contains("1.0.0"));
}
