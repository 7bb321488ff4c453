//! How a registry asks a client to log in, in its header `WWW-Authenticate`.

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Challenge {
    Basic,
    /// The client must fetch a token from the server at `realm`.
    Bearer {
        realm: String,
        service: Option<String>,
        scope: Option<String>,
    },
}

/// The value of a parameter, as in `realm="https://auth.example/token",scope="a:b:pull,push"`.
fn parameter(mut rest: &str, wanted: &str) -> Option<String> {
    loop {
        let (name, after) = rest.split_once('=')?;
        let value;
        (value, rest) = match after.trim_start().strip_prefix('"') {
            Some(quoted) => quoted.split_once('"')?,
            None => after.split_once(',').unwrap_or((after, "")),
        };
        if name.trim_matches([',', ' ']).eq_ignore_ascii_case(wanted) {
            return Some(value.trim().into());
        }
    }
}

impl Challenge {
    pub(super) fn read(header: &str) -> Option<Self> {
        let (scheme, rest) = header.trim().split_once(' ').unwrap_or((header, ""));
        match &*scheme.to_ascii_lowercase() {
            "basic" => Some(Self::Basic),
            "bearer" => Some(Self::Bearer {
                realm: parameter(rest, "realm")?,
                service: parameter(rest, "service"),
                scope: parameter(rest, "scope"),
            }),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Challenge;

    #[test]
    fn quoted_values_may_hold_commas_and_equals_signs() {
        let header =
            r#"Bearer scope="repository:a:pull,push", Realm="https://x/t?a=b",service=hub"#;
        let service = Some("hub".into());
        let scope = Some("repository:a:pull,push".into());
        let expected = Challenge::Bearer { realm: "https://x/t?a=b".into(), service, scope };
        assert_eq!(Challenge::read(header), Some(expected));
    }
}
