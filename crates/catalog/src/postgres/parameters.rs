//! libpq's parameters: from the URL or, where that has none, from the environment.
//!
//! No message quotes a value, because it may be a password or a piece of one.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fmt::Display;
use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::str::FromStr;

use percent_encoding::percent_decode_str;

use self::Support::{Full, Only};

/// Why a URL cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadUrl(pub(super) String);

/// Looks up an environment variable.
pub type Environment<'a> = &'a dyn Fn(&str) -> Option<OsString>;

enum Support {
    /// Whoever uses the value checks it.
    Full,
    /// These values ask for what is done anyway. All others are refused.
    Only(&'static [&'static str]),
}

const NONE: Support = Only(&[]);

/// The parameters of libpq 18 with their variables, and `pool_size`.
#[rustfmt::skip]
const PARAMETERS: &[(&str, Option<&str>, Support)] = &[
    ("host", Some("PGHOST"), Full),
    ("hostaddr", Some("PGHOSTADDR"), Full),
    ("port", Some("PGPORT"), Full),
    ("dbname", Some("PGDATABASE"), Full),
    ("user", Some("PGUSER"), Full),
    ("password", Some("PGPASSWORD"), Full),
    ("passfile", Some("PGPASSFILE"), Full),
    ("options", Some("PGOPTIONS"), Full),
    ("application_name", Some("PGAPPNAME"), Full),
    ("fallback_application_name", None, Full),
    ("connect_timeout", Some("PGCONNECT_TIMEOUT"), Full),
    ("keepalives", None, Full),
    ("keepalives_idle", None, Full),
    ("keepalives_interval", None, Full),
    ("keepalives_count", None, Full),
    ("tcp_user_timeout", None, Full),
    ("sslmode", Some("PGSSLMODE"), Full),
    ("sslrootcert", Some("PGSSLROOTCERT"), Full),
    ("sslcert", Some("PGSSLCERT"), Full),
    ("sslkey", Some("PGSSLKEY"), Full),
    ("sslcertmode", Some("PGSSLCERTMODE"), Full),
    ("sslsni", Some("PGSSLSNI"), Full),
    ("sslnegotiation", Some("PGSSLNEGOTIATION"), Full),
    ("ssl_min_protocol_version", Some("PGSSLMINPROTOCOLVERSION"), Full),
    ("ssl_max_protocol_version", Some("PGSSLMAXPROTOCOLVERSION"), Full),
    ("pool_size", None, Full),
    ("channel_binding", Some("PGCHANNELBINDING"), Only(&["disable", "prefer"])),
    ("client_encoding", Some("PGCLIENTENCODING"), Only(&["UTF8", "UTF-8", "unicode", "auto"])),
    ("gssdelegation", Some("PGGSSDELEGATION"), Only(&["0"])),
    ("gssencmode", Some("PGGSSENCMODE"), Only(&["disable", "prefer"])),
    // Only one server takes writes, so the order of the others does not matter.
    ("load_balance_hosts", Some("PGLOADBALANCEHOSTS"), Only(&["disable", "random"])),
    ("max_protocol_version", Some("PGMAXPROTOCOLVERSION"), Only(&["3.0", "3.2", "latest"])),
    ("min_protocol_version", Some("PGMINPROTOCOLVERSION"), Only(&["3.0"])),
    ("replication", None, Only(&["0", "false", "no", "off"])),
    ("sslcompression", Some("PGSSLCOMPRESSION"), Only(&["0"])),
    ("target_session_attrs", Some("PGTARGETSESSIONATTRS"), Only(&["any", "primary", "read-write"])),
    ("gsslib", Some("PGGSSLIB"), NONE),
    ("krbsrvname", Some("PGKRBSRVNAME"), NONE),
    ("oauth_client_id", None, NONE),
    ("oauth_client_secret", None, NONE),
    ("oauth_issuer", None, NONE),
    ("oauth_scope", None, NONE),
    ("require_auth", Some("PGREQUIREAUTH"), NONE),
    ("requirepeer", Some("PGREQUIREPEER"), NONE),
    ("scram_client_key", None, NONE),
    ("scram_server_key", None, NONE),
    // PGSERVICEFILE and PGSYSCONFDIR only say where to look for a service.
    ("service", Some("PGSERVICE"), NONE),
    ("sslcrl", Some("PGSSLCRL"), NONE),
    ("sslcrldir", Some("PGSSLCRLDIR"), NONE),
    ("sslkeylogfile", None, NONE),
    ("sslpassword", None, NONE),
];

pub struct Parameters(BTreeMap<&'static str, Given>);

struct Given {
    value: OsString,
    /// The parameter's name or its variable's, whichever gave the value.
    origin: &'static str,
}

impl Parameters {
    pub fn read(url: &str, environment: Environment<'_>) -> Result<Self, BadUrl> {
        let mut all = Self(BTreeMap::new());
        for (name, value) in pairs_in(url)? {
            let known = PARAMETERS.iter().find(|known| known.0 == name);
            let (name, ..) = known.ok_or_else(|| BadUrl(format!("unknown parameter `{name}`")))?;
            let origin = name;
            all.0.insert(name, Given { value, origin });
        }
        for &(name, variable, _) in PARAMETERS {
            if let Some((origin, value)) = variable.zip(variable.and_then(environment)) {
                all.0.entry(name).or_insert(Given { value, origin });
            }
        }
        let origin = "PGREQUIRESSL";
        if environment(origin).is_some_and(|flag| flag.as_encoded_bytes().starts_with(b"1")) {
            let value = "require".into();
            all.0.entry("sslmode").or_insert(Given { value, origin });
        }
        all.refuse_unsupported()?;
        Ok(all)
    }

    fn refuse_unsupported(&self) -> Result<(), BadUrl> {
        // An empty value means the default, but this one is more likely a script's mistake.
        if self.0.contains_key("sslmode") && self.bytes("sslmode").is_none() {
            return Err(self.refuse("sslmode", "is empty"));
        }
        for (name, _, support) in PARAMETERS {
            if let Only(values) = support {
                self.one_of(name, values)?;
            }
        }
        Ok(())
    }

    /// An error that names the parameter, or the variable that it came from.
    pub fn refuse(&self, name: &str, problem: impl Display) -> BadUrl {
        let origin = self.0.get(name).map_or(name, |given| given.origin);
        BadUrl(format!("{origin} {problem}"))
    }

    pub fn bytes(&self, name: &str) -> Option<&OsStr> {
        let value = self.0.get(name)?.value.as_os_str();
        (!value.is_empty()).then_some(value)
    }

    pub fn path(&self, name: &str) -> Option<&Path> {
        self.bytes(name).map(Path::new)
    }

    pub fn text(&self, name: &str) -> Result<Option<&str>, BadUrl> {
        let text = self.bytes(name).map(OsStr::to_str);
        text.map(|text| text.ok_or_else(|| self.refuse(name, "is not UTF-8")))
            .transpose()
    }

    /// The items between commas; an empty one is `None`. `what` describes a valid item.
    pub fn list<T: FromStr>(&self, name: &str, what: &str) -> Result<Vec<Option<T>>, BadUrl> {
        let items = self.text(name)?.into_iter().flat_map(|all| all.split(','));
        let parse = |item: &str| (!item.is_empty()).then(|| item.parse()).transpose();
        let parsed: Result<_, _> = items.map(str::trim).map(parse).collect();
        parsed.map_err(|_| self.refuse(name, format!("must be {what}")))
    }

    pub fn number(&self, name: &str) -> Result<Option<i32>, BadUrl> {
        let parsed = self.text(name)?.map(|text| text.trim().parse()).transpose();
        parsed.map_err(|_| self.refuse(name, "must be a whole number"))
    }

    pub fn one_of<'a>(&self, name: &str, values: &[&'a str]) -> Result<Option<&'a str>, BadUrl> {
        let Some(given) = self.bytes(name) else {
            return Ok(None);
        };
        match values
            .iter()
            .find(|value| given.eq_ignore_ascii_case(value))
        {
            Some(value) => Ok(Some(value)),
            None if values.is_empty() => Err(self.refuse(name, "is not supported")),
            None => Err(self.refuse(name, format!("can only be {}", values.join(" or ")))),
        }
    }
}

/// The names and values of a URL. A later pair takes the place of an earlier one.
fn pairs_in(url: &str) -> Result<Vec<(String, OsString)>, BadUrl> {
    let rest = (url.strip_prefix("postgres://"))
        .or_else(|| url.strip_prefix("postgresql://"))
        .ok_or_else(|| {
            BadUrl("expected a URL such as postgres://USER@HOST:5432/DATABASE".into())
        })?;
    let (base, query) = rest.split_once('?').unwrap_or((rest, ""));
    // Otherwise a part of the password could be taken for a host, and be shown as one.
    if base.matches('@').count() > 1 || query.contains('@') {
        return Err(BadUrl(
            "in a password or a parameter, write @ as %40 and ? as %3F".into(),
        ));
    }
    let (credentials, place) = base.split_once('@').unwrap_or(("", base));
    let (user, password) = credentials.split_once(':').unwrap_or((credentials, ""));
    let (servers, database) = place.split_once('/').unwrap_or((place, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) = servers
        .split(',')
        .map(host_and_port)
        .collect::<Result<_, _>>()?;
    let parts = [
        ("user", user),
        ("password", password),
        ("host", &hosts.join(",")),
        ("port", &ports.join(",")),
        ("dbname", database),
    ];
    let mut pairs: Vec<_> = parts
        .into_iter()
        .filter(|part| !part.1.is_empty())
        .collect();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let missing = || BadUrl("each parameter needs a value, as in sslmode=require".into());
        pairs.push(modern_spelling(pair.split_once('=').ok_or_else(missing)?));
    }
    let decoded = pairs.into_iter().map(|(name, value)| {
        let name = percent_decode_str(name).decode_utf8_lossy().into_owned();
        (
            name,
            OsString::from_vec(percent_decode_str(value).collect()),
        )
    });
    Ok(decoded.collect())
}

fn host_and_port(server: &str) -> Result<(&str, &str), BadUrl> {
    let split = match server.strip_prefix('[') {
        Some(rest) => (rest.split_once("]:")).or_else(|| Some((rest.strip_suffix(']')?, ""))),
        None => server.split_once(':').or(Some((server, ""))),
    };
    split.ok_or_else(|| BadUrl("write an IPv6 host as [::1] or [::1]:5432".into()))
}

fn modern_spelling<'a>(pair: (&'a str, &'a str)) -> (&'a str, &'a str) {
    match pair {
        ("ssl", "true") | ("requiressl", "1") => ("sslmode", "require"),
        ("requiressl", "0") => ("sslmode", "prefer"),
        ("keepalives_retries", count) => ("keepalives_count", count),
        _ => pair,
    }
}
