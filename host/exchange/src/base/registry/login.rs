//! The logins that `docker login` and `podman login` have left, in their files or with a helper.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::{Mutex, PoisonError};

use base64::Engine;
use hermis_composite::Error;
use serde_json::Value;

/// Docker keeps the login for its own registry under this name.
const DOCKER_HUB: &str = "https://index.docker.io/v1/";

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Login {
    Password { user: String, password: String },
    IdentityToken(String),
}

/// The login that has been found for a host, or the problems that prevented finding one.
#[derive(Default)]
struct Lookup {
    login: Option<Login>,
    warnings: Vec<Error>,
}

/// A helper may ask the user for a password, so each host is looked up once.
static LOOKUPS: Mutex<BTreeMap<String, Lookup>> = Mutex::new(BTreeMap::new());

pub(super) fn is_docker_hub(host: &str) -> bool {
    ["docker.io", "index.docker.io", "registry-1.docker.io"].contains(&host)
}

/// Whether a key of a login file, which may be a whole address, stands for a host.
fn is_key_of(key: &str, host: &str) -> bool {
    let key_host =
        key.split_once("://").map_or(key, |(_, rest)| rest.split('/').next().unwrap_or(rest));
    key_host == host || is_docker_hub(key_host) && is_docker_hub(host)
}

/// The files that may hold logins: Docker's, and then Podman's.
fn config_files() -> Vec<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|path| !path.is_empty()).map(PathBuf::from);
    let home = |folder| dirs::home_dir().map(|home| home.join(folder));
    let config_files = [
        variable("DOCKER_CONFIG").or(home(".docker")).map(|path| path.join("config.json")),
        variable("REGISTRY_AUTH_FILE"),
        variable("XDG_RUNTIME_DIR").map(|path| path.join("containers/auth.json")),
        variable("XDG_CONFIG_HOME")
            .or(home(".config"))
            .map(|path| path.join("containers/auth.json")),
    ];
    config_files.into_iter().flatten().collect()
}

fn stored_login(entry: &Value) -> Option<Login> {
    let text = |key: &str| entry[key].as_str().filter(|text| !text.is_empty());
    if let Some(token) = text("identitytoken") {
        return Some(Login::IdentityToken(token.into()));
    }
    let decode = |auth: &str| {
        base64::engine::general_purpose::STANDARD_NO_PAD.decode(auth.trim_end_matches('=')).ok()
    };
    let pair = text("auth").and_then(decode).and_then(|bytes| String::from_utf8(bytes).ok());
    let (user, password) = pair
        .as_deref()
        .and_then(|pair| pair.split_once(':'))
        .or(text("username").zip(text("password")))?;
    Some(Login::Password { user: user.into(), password: password.into() })
}

/// Asks a credential helper. The error says what is wrong with the helper.
fn ask_helper(program: &str, server: &str) -> Result<Option<Login>, String> {
    let mut command = Command::new(program);
    command.arg("get").stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut child = command.spawn().map_err(|error| match error.kind() {
        std::io::ErrorKind::NotFound => "is not installed".into(),
        kind => format!("does not start: {kind}"),
    })?;
    // A write error is ignored, because a helper that has already exited reports why by its status.
    drop(child.stdin.take().map(|mut input| input.write_all(server.as_bytes())));
    let output = child.wait_with_output().map_err(|error| format!("failed: {}", error.kind()))?;
    let printed = String::from_utf8_lossy(&output.stdout);
    if !output.status.success() {
        let is_unknown = printed.contains("credentials not found");
        return if is_unknown { Ok(None) } else { Err(format!("failed: {:.200}", printed.trim())) };
    }
    let answer: Value = serde_json::from_str(&printed).unwrap_or_default();
    match (answer["Username"].as_str(), answer["Secret"].as_str()) {
        (Some(_), Some("")) => Ok(None),
        (Some("<token>"), Some(token)) => Ok(Some(Login::IdentityToken(token.into()))),
        (Some(user), Some(password)) => {
            Ok(Some(Login::Password { user: user.into(), password: password.into() }))
        }
        _ => Err("gave an answer that is not a login".into()),
    }
}

/// The login for a host in one file. A helper for that host is tried first, then a stored login,
/// and then the helper for all hosts.
fn login_in_config(config: &Value, path: &Path, host: &str) -> Result<Option<Login>, Error> {
    let entries = |table: &str| {
        config[table].as_object().into_iter().flatten().filter(|(key, _)| is_key_of(key, host))
    };
    let ask = |helper: &str, server: &str| {
        let program = format!("docker-credential-{helper}");
        ask_helper(&program, server).map_err(|problem| {
            Error::new(
                format!("no login for {host} was used, because the credential helper `{program}` {problem}"),
                format!("mend the helper, or remove it from {} and log in again", path.display()),
            )
        })
    };
    let named = |helper: &Value| helper.as_str().filter(|name| !name.is_empty()).map(String::from);
    if let Some((server, helper)) =
        entries("credHelpers").find_map(|(key, helper)| Some((key, named(helper)?)))
    {
        return ask(&helper, server);
    } else if let Some(login) = entries("auths").find_map(|(_, entry)| stored_login(entry)) {
        return Ok(Some(login));
    }
    let default_server = if is_docker_hub(host) { DOCKER_HUB } else { host };
    let server = entries("auths").next().map_or(default_server, |(key, _)| key);
    named(&config["credsStore"]).map_or(Ok(None), |helper| ask(&helper, server))
}

fn look_up(host: &str) -> Lookup {
    let mut lookup = Lookup::default();
    for path in config_files() {
        let Ok(bytes) = std::fs::read(&path) else { continue };
        let config = serde_json::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes))
            .map_err(|error| {
                Error::new(
                    format!("the logins in {} cannot be read: {error}", path.display()),
                    "log in again",
                )
            });
        match config.and_then(|config| login_in_config(&config, &path, host)) {
            Ok(None) => {}
            Ok(login) => return Lookup { login, warnings: Vec::new() },
            Err(error) => lookup.warnings.push(error.into_warning()),
        }
    }
    lookup
}

pub(super) fn find(host: &str) -> Option<Login> {
    let mut lookups = LOOKUPS.lock().unwrap_or_else(PoisonError::into_inner);
    lookups.entry(host.into()).or_insert_with(|| look_up(host)).login.clone()
}

/// Takes the warnings about logins that a registry asked for and that could not be read.
pub fn login_warnings() -> Vec<Error> {
    let mut lookups = LOOKUPS.lock().unwrap_or_else(PoisonError::into_inner);
    lookups.values_mut().flat_map(|lookup| std::mem::take(&mut lookup.warnings)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_login_for_docker_hub_is_found_under_each_of_its_names() {
        let expected = Login::Password { user: "ann".into(), password: "secret".into() };
        for key in [DOCKER_HUB, "docker.io"] {
            let config = serde_json::json!({ "auths": { key: { "auth": "YW5uOnNlY3JldA==" } } });
            for host in ["docker.io", "index.docker.io", "registry-1.docker.io"] {
                assert_eq!(
                    login_in_config(&config, Path::new(""), host).unwrap().as_ref(),
                    Some(&expected)
                );
            }
            assert_eq!(login_in_config(&config, Path::new(""), "docker.io.example").unwrap(), None);
        }
    }
}
