//! libpq's password file, whose lines are `host:port:database:user:password`.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use super::parameters::{BadUrl, Parameters};

const DEFAULT_FILE: &str = ".pgpass";
const GROUP_AND_OTHERS: u32 = 0o077;

#[derive(Default)]
pub struct Passfile(Vec<u8>);

impl Passfile {
    /// A file that was named must be usable, if it exists. The default one is otherwise ignored.
    pub fn read(given: &Parameters) -> Result<Self, BadUrl> {
        match given.path("passfile") {
            _ if given.bytes("password").is_some() => Ok(Self::default()),
            Some(path) => Self::at(path).map_err(|reason| {
                given.refuse("passfile", format!("{}: {reason}", path.display()))
            }),
            None => Ok(std::env::home_dir()
                .and_then(|home| Self::at(&home.join(DEFAULT_FILE)).ok())
                .unwrap_or_default()),
        }
    }

    fn at(path: &Path) -> Result<Self, String> {
        match fs::metadata(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Self::default()),
            Ok(found) if !found.is_file() => Ok(Self::default()),
            Ok(found) if found.permissions().mode() & GROUP_AND_OTHERS != 0 => {
                Err("others have access to it; run chmod 600 on it".into())
            }
            _ => fs::read(path).map(Self).map_err(|error| error.to_string()),
        }
    }

    /// The password of the first line that matches a host, port, database and user.
    pub fn find(&self, wanted: [&str; 4]) -> Option<Vec<u8>> {
        let lines = self.0.split(|&byte| byte == b'\n');
        lines
            .filter(|line| !line.starts_with(b"#"))
            .find_map(|line| {
                let mut rest = line.strip_suffix(b"\r").unwrap_or(line);
                for value in wanted {
                    let is_wildcard = rest.starts_with(b"*:");
                    if take_field(&mut rest) != value.as_bytes() && !is_wildcard {
                        return None;
                    }
                }
                Some(take_field(&mut rest))
            })
    }
}

/// Takes all up to the next colon. A backslash escapes the byte after it.
fn take_field(rest: &mut &[u8]) -> Vec<u8> {
    let mut field = Vec::new();
    while let Some(&byte) = rest.split_off_first() {
        match byte {
            b':' => break,
            b'\\' => field.push(*rest.split_off_first().unwrap_or(&byte)),
            _ => field.push(byte),
        }
    }
    field
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_matching_line_gives_the_password() {
        let lines = "#a:1:db:u:comment\na:1:db\n\\*:1:db:u:star\n\\:\\:1:*:db:u:six\r\n\
                     a:1:*:u:one\\:two\\\\\n*:*:*:u:any";
        let file = Passfile(lines.into());
        for (wanted, password) in [
            (["a", "1", "db", "u"], Some("one:two\\")),
            (["::1", "9", "db", "u"], Some("six")),
            (["#a", "1", "db", "u"], Some("any")),
            (["a", "1", "db", "other"], None),
        ] {
            assert_eq!(file.find(wanted), password.map(Vec::from), "{wanted:?}");
        }
    }
}
