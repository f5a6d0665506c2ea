//! Turns a URL's parameters into one configuration for each host, so that all can be tried at once.

use std::net::IpAddr;
use std::time::Duration;

use tokio_postgres::Config;
use tokio_postgres::config::SslMode;

use super::parameters::{BadUrl, Environment, Parameters};
use super::passfile::Passfile;
use super::tls::Tls;

const DEFAULT_PORT: u16 = 5432;
const DEFAULT_SOCKET_FOLDER: &str = "/var/run/postgresql";
const DEFAULT_CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const DEFAULT_POOL_SIZE: usize = 8;
const MAX_POOL_SIZE: usize = 256;
/// For a connection that dies alone, as when a firewall forgets it.
const TCP_SILENCE: Duration = Duration::from_secs(10);
/// Variables that stand for a setting of the session.
const SETTING_VARIABLES: [(&str, &str); 3] = [
    ("PGDATESTYLE", "datestyle"),
    ("PGTZ", "timezone"),
    ("PGGEQO", "geqo"),
];

pub struct Url {
    pub hosts: Vec<Host>,
    pub tls: Tls,
    pub connect_timeout: Duration,
    pub pool_size: usize,
}

pub struct Host {
    /// Its name and port, for messages.
    pub name: String,
    pub config: Config,
}

impl Url {
    pub fn parse(url: &str, environment: Environment<'_>) -> Result<Self, BadUrl> {
        let given = Parameters::read(url, environment)?;
        let tls = Tls::new(&given)?;
        let mut common = session(&given, environment)?;
        set_tcp_timeouts(&mut common, &given)?;
        Ok(Self {
            hosts: hosts(&given, &common, &tls)?,
            tls,
            connect_timeout: duration(&given, "connect_timeout", Duration::from_secs)?
                .unwrap_or(DEFAULT_CONNECT_TIMEOUT),
            pool_size: pool_size(&given)?,
        })
    }
}

fn session(given: &Parameters, environment: Environment<'_>) -> Result<Config, BadUrl> {
    let user = match given.text("user")? {
        Some(user) => user.to_owned(),
        None => whoami::username()
            .map_err(|error| BadUrl(format!("give a user, as the system's is unknown: {error}")))?,
    };
    let application =
        (given.text("application_name")?).or(given.text("fallback_application_name")?);
    let mut config = Config::new();
    config
        .user(&user)
        .dbname(given.text("dbname")?.unwrap_or(&user))
        .application_name(application.unwrap_or("hiercode"));
    if let Some(password) = given.bytes("password") {
        config.password(password.as_encoded_bytes());
    }
    let mut options = Vec::from_iter(given.text("options")?.map(str::to_owned));
    for (variable, setting) in SETTING_VARIABLES {
        let is_set = |value: &_| !["", "default"].iter().any(|unset| value == unset);
        if let Some(value) = environment(variable).filter(is_set) {
            let escaped = value
                .to_string_lossy()
                .replace('\\', r"\\")
                .replace(' ', r"\ ");
            options.push(format!("-c {setting}={escaped}"));
        }
    }
    if !options.is_empty() {
        config.options(options.join(" "));
    }
    Ok(config)
}

fn set_tcp_timeouts(config: &mut Config, given: &Parameters) -> Result<(), BadUrl> {
    let seconds = |name| duration(given, name, Duration::from_secs);
    let unanswered = duration(given, "tcp_user_timeout", Duration::from_millis)?;
    config
        .keepalives(given.number("keepalives")? != Some(0))
        .keepalives_idle(seconds("keepalives_idle")?.unwrap_or(TCP_SILENCE / 2))
        .keepalives_interval(seconds("keepalives_interval")?.unwrap_or(TCP_SILENCE / 4))
        .tcp_user_timeout(unanswered.unwrap_or(TCP_SILENCE));
    if let Some(count @ 1..) = given.number("keepalives_count")? {
        config.keepalives_retries(count.unsigned_abs());
    }
    Ok(())
}

/// Zero and below stand for the default.
fn duration(
    given: &Parameters,
    name: &str,
    unit: fn(u64) -> Duration,
) -> Result<Option<Duration>, BadUrl> {
    let count = given.number(name)?.filter(|&count| count > 0);
    Ok(count.map(|count| unit(count.unsigned_abs().into())))
}

fn pool_size(given: &Parameters) -> Result<usize, BadUrl> {
    let size = given.number("pool_size")?;
    size.map_or(Some(DEFAULT_POOL_SIZE), |size| size.try_into().ok())
        .filter(|size| (1..=MAX_POOL_SIZE).contains(size))
        .ok_or_else(|| given.refuse("pool_size", format!("must be from 1 to {MAX_POOL_SIZE}")))
}

fn hosts(given: &Parameters, common: &Config, tls: &Tls) -> Result<Vec<Host>, BadUrl> {
    let names = given.list::<String>("host", "a name")?;
    let addresses = given.list::<IpAddr>("hostaddr", "an IP address")?;
    let ports = given.list::<u16>("port", "a number up to 65535")?;
    let count = names.len().max(addresses.len()).max(1);
    if !names.is_empty() && !addresses.is_empty() && names.len() != addresses.len() {
        return Err(given.refuse("hostaddr", "must have one address for each host"));
    }
    if ports.len() > 1 && ports.len() != count {
        return Err(given.refuse("port", "must have one port, or one for each host"));
    }
    if names.iter().flatten().any(|name| name.starts_with('@')) {
        return Err(given.refuse("host", "is an abstract socket, which is not supported"));
    }
    let passwords = Passfile::read(given)?;
    let host = |index: usize| {
        let address = addresses.get(index).copied().flatten();
        let port = ports.get(index).or(ports.first()).copied().flatten();
        // An address always means TCP, and so TLS, even beside the folder of a socket.
        let name = (names.get(index).cloned().flatten())
            .filter(|name| address.is_none() || !name.starts_with('/'))
            .or(address.map(|address| address.to_string()))
            .unwrap_or_else(|| DEFAULT_SOCKET_FOLDER.into());
        let mut config = common.clone();
        if let Some(address) = address {
            config.hostaddr(address);
        }
        Host::new(config, &name, port.unwrap_or(DEFAULT_PORT), tls, &passwords)
    };
    Ok((0..count).map(host).collect())
}

impl Host {
    fn new(mut config: Config, name: &str, port: u16, tls: &Tls, passwords: &Passfile) -> Self {
        let listed_as = match name {
            DEFAULT_SOCKET_FOLDER => "localhost",
            _ => name,
        };
        let [database, user] =
            [config.get_dbname(), config.get_user()].map(Option::unwrap_or_default);
        if let Some(password) = passwords.find([listed_as, &port.to_string(), database, user]) {
            config.password(password);
        }
        config.host(name).port(port);
        let name = if name.starts_with('/') {
            config.ssl_mode(SslMode::Disable);
            format!("{name}/.s.PGSQL.{port}")
        } else {
            config.ssl_mode(tls.mode).ssl_negotiation(tls.negotiation);
            format!("{name}:{port}")
        };
        Self { name, config }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str, variables: &str) -> Result<Url, BadUrl> {
        let pairs = || variables.split(' ').filter_map(|pair| pair.split_once('='));
        Url::parse(url, &|name| {
            Some(pairs().find(|pair| pair.0 == name)?.1.into())
        })
    }

    #[test]
    fn variables_fill_in_what_the_url_leaves_out() {
        for (url, servers) in [
            ("postgres://", "x:7 y:7"),
            ("postgres://a", "a:7"),
            ("postgres://:1", "x:1 y:1"),
            ("postgres://a,[::1]", "a:5432 ::1:5432"),
            ("postgres://a:1?host=b,c&port=2,3", "b:2 c:3"),
        ] {
            let hosts = parse(url, "PGHOST=x,y PGPORT=7").unwrap().hosts;
            let names: Vec<_> = hosts.into_iter().map(|host| host.name).collect();
            assert_eq!(names.join(" "), servers, "{url}");
        }
        let variables =
            "PGUSER=v PGDATABASE=d PGPASSWORD=p PGAPPNAME=n PGOPTIONS=-cjit=on PGTZ=UTC";
        let url = parse("postgres://u:@a?tcp_user_timeout=1500", variables).unwrap();
        let config = &url.hosts[0].config;
        assert_eq!(
            (config.get_user(), config.get_dbname()),
            (Some("u"), Some("d"))
        );
        assert_eq!(config.get_password(), Some(&b"p"[..]));
        assert_eq!(config.get_application_name(), Some("n"));
        assert_eq!(config.get_options(), Some("-cjit=on -c timezone=UTC"));
        assert_eq!(config.get_tcp_user_timeout().unwrap().as_millis(), 1500);
    }

    #[test]
    fn tls_is_required_however_it_is_asked_for() {
        for (url, variables, mode) in [
            ("postgres://a", "PGSSLMODE=require", SslMode::Require),
            ("postgres://a", "PGREQUIRESSL=1", SslMode::Require),
            (
                "postgres://a?ssl=true",
                "PGSSLMODE=disable",
                SslMode::Require,
            ),
            (
                "postgres://a",
                "PGSSLMODE=prefer PGREQUIRESSL=1",
                SslMode::Prefer,
            ),
            (
                "postgres://?hostaddr=::1",
                "PGHOST=/tmp PGSSLMODE=require",
                SslMode::Require,
            ),
        ] {
            let config = &parse(url, variables).unwrap().hosts[0].config;
            assert_eq!(config.get_ssl_mode(), mode, "{url} {variables}");
        }
    }

    #[test]
    fn what_cannot_be_honoured_is_refused_by_the_name_it_came_under() {
        for setting in [
            "PGSERVICE=hush",
            "PGSSLMODE=",
            "PGSSLMODE=hush",
            "PGSSLCRL=hush",
            "PGSSLCERT=hush",
            "PGSSLCERTMODE=require",
            "PGSSLNEGOTIATION=direct",
            "PGSSLMAXPROTOCOLVERSION=TLSv1.1",
            "PGREQUIREAUTH=scram-sha-256",
            "PGREQUIREPEER=postgres",
            "PGCHANNELBINDING=require",
            "PGGSSENCMODE=require",
            "PGTARGETSESSIONATTRS=standby",
            "PGPORT=1,2",
            "PGCONNECT_TIMEOUT=hush",
        ] {
            let message = parse("postgres://a", setting).err().unwrap().to_string();
            let (variable, _) = setting.split_once('=').unwrap();
            assert!(
                message.starts_with(variable) && !message.contains("hush"),
                "{message}"
            );
        }
        assert!(parse("postgres://a?gssencmode=disable", "PGGSSENCMODE=require").is_ok());
    }
}
